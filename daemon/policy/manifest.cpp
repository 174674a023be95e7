// SPDX-License-Identifier: GPL-2.0-only
#include "policy/manifest.hpp"

#include <elf.h>
#include <fmt/core.h>
#include <link.h>
#include <qufs/policy.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstring>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::policy {
namespace {

template <typename Record>
bool try_read_at(int file, std::uint64_t offset, Record& record) {
    return ::pread(file, &record, sizeof record, static_cast<off_t>(offset)) == sizeof record;
}

template <typename Record>
Record read_at(int file, std::uint64_t offset) {
    Record record{};
    if (!try_read_at(file, offset, record)) {
        throw Error(ENOEXEC, "its file is cut short");
    }
    return record;
}

qufs_policy_manifest find_manifest(int library) {
    const auto header = read_at<ElfW(Ehdr)>(library, 0);
    if (std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
        header.e_shentsize != sizeof(ElfW(Shdr))) {
        throw Error(ENOEXEC, "its file is not a shared object for this machine");
    }
    const auto section = [&](std::size_t index) {
        return read_at<ElfW(Shdr)>(library, header.e_shoff + index * sizeof(ElfW(Shdr)));
    };
    const std::uint64_t names = section(header.e_shstrndx).sh_offset;
    for (std::size_t index = header.e_shnum; index-- > 0;) {
        const auto candidate = section(index);
        std::array<char, sizeof QUFS_MANIFEST_SECTION> name{};
        if (try_read_at(library, names + candidate.sh_name, name) &&
            std::memcmp(name.data(), QUFS_MANIFEST_SECTION, name.size()) == 0) {
            return read_at<qufs_policy_manifest>(library, candidate.sh_offset);
        }
    }
    throw Error(ENOEXEC, "its file has no manifest");
}

std::uint64_t bytes_or_default(std::uint32_t mebibytes) {
    constexpr std::uint64_t kDefaultMebibytes = 256;
    return (mebibytes != 0 ? mebibytes : kDefaultMebibytes) << 20U;
}

}  // namespace

bool is_word(std::string_view text) {
    const auto is_allowed = [](char c) {
        return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
               c == '-' || c == '_';
    };
    return !text.empty() && text.size() <= QUFS_VIEW_NAME_MAX &&
           std::ranges::all_of(text, is_allowed);
}

Manifest read_manifest(int library) {
    const qufs_policy_manifest raw = find_manifest(library);
    if (raw.abi != QUFS_POLICY_ABI || raw.size < offsetof(qufs_policy_manifest, program)) {
        throw Error(ENOEXEC, fmt::format("it was built for policy interface {}, and this is {}",
                                         raw.abi, QUFS_POLICY_ABI));
    }
    Manifest manifest;
    manifest.summary.assign(raw.summary, ::strnlen(raw.summary, sizeof raw.summary));
    manifest.memory_bytes = bytes_or_default(raw.memory_mib);
    manifest.output_bytes = bytes_or_default(raw.output_mib);
    manifest.generate_ms_per_mib = raw.generate_ms_per_mib;
    manifest.any_file = (raw.flags & QUFS_POLICY_ANY_FILE) != 0;
    manifest.versioning = (raw.flags & QUFS_POLICY_VERSIONING) != 0;
    manifest.protecting = (raw.flags & QUFS_POLICY_PROTECTING) != 0;
    manifest.is_open = (raw.flags & QUFS_POLICY_OPEN) != 0;
    if (raw.size >= sizeof raw) {
        manifest.program.assign(raw.program, ::strnlen(raw.program, sizeof raw.program));
    }
    if (!manifest.program.empty() && !is_word(manifest.program)) {
        throw Error(ENOEXEC,
                    fmt::format("its program {} is not a valid word", quote(manifest.program)));
    }
    const std::string_view words(raw.views, ::strnlen(raw.views, sizeof raw.views));
    for (const std::string_view word : split(words, " ")) {
        if (!is_word(word)) {
            throw Error(ENOEXEC, fmt::format("its view {} is not a valid word", quote(word)));
        }
        manifest.views.emplace_back(word);
    }
    return manifest;
}

}  // namespace qufs::policy
