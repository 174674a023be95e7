// SPDX-License-Identifier: GPL-2.0-only
#include "rig.hpp"

namespace qufs::test {
namespace {

using history::Content;
using history::FileAt;
using history::FileRef;

constexpr const char* kLost = "lost: ";

std::string attempt(uint64_t size, const std::function<void(std::span<std::byte>)>& read) {
    std::string bytes(size, '?');
    try {
        read(std::as_writable_bytes(std::span(bytes)));
    } catch (const Error& error) {
        if (error.code() != EIO) {
            throw;
        }
        return kLost + std::string(error.what());
    }
    return bytes;
}

}  // namespace

Rig::Rig(SimulatedLower::Options options) : machine(options) {
    module.mount(0);
}

Rig::Rig(Rig& before, uint64_t seed) : machine(before.machine, seed) {
    module.mount(spool.next_position());
}

FileAt Rig::now(const std::string& path) {
    const history::LiveEntry entry = lower.stat(path).value();
    return {.file = {entry.file, path},
            .position = spool.refresh().end,
            .size = entry.attributes.size,
            .ctime_ns = nanoseconds_of(entry.attributes.ctime)};
}

void Rig::ingest(const Content* newest, const FileRef& lender) {
    spool.refresh();
    while (const auto step = spool.read(cursor)) {
        keeper.observe(*step);
        for (const history::Record& record : step->records) {
            if (newest != nullptr && record.undoes() && record.file.same_file(lender.id)) {
                keeper.rescue(*newest, lender, record.offset, record.length);
            }
        }
        cursor = step->next;
    }
}

Content Rig::capture(const std::string& path, bool borrow, const std::optional<Content>& previous) {
    const FileAt state = now(path);
    ingest(previous ? &*previous : nullptr, state.file);
    const history::Captured captured = keeper.capture(state, borrow, previous);
    if (!captured.content) {
        throw Error(EIO, captured.loss);
    }
    return *captured.content;
}

std::string Rig::read(const FileAt& state) {
    return attempt(state.size, [&](auto buffer) { keeper.read(state, 0, buffer); });
}

std::string Rig::read(const Content& content, const FileRef& lender) {
    return attempt(content.size, [&](auto buffer) { keeper.read(content, lender, 0, buffer); });
}

std::string Rig::recover(const FileAt& state) {
    const history::Captured captured = keeper.capture(state, false, std::nullopt);
    return captured.content ? read(*captured.content) : kLost + captured.loss;
}

std::string verdict(const std::string& got, const std::string& wanted) {
    return got == wanted ? "same" : got.starts_with(kLost) ? got : "wrong bytes";
}

}  // namespace qufs::test
