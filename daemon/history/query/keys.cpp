// SPDX-License-Identifier: GPL-2.0-only
#include "history/query/keys.hpp"

#include <fmt/format.h>

#include "io/text.hpp"

namespace qufs::history {
namespace {

enum class KeyKind { content = 1, version, live };

constexpr size_t kHandleMax = kKeyMax - 48;
constexpr size_t kHintBytesMax = size_t{4} << 20;
constexpr size_t kHintOverheadBytes = 128;
constexpr size_t kLoggedMax = 16384;

[[noreturn]] void throw_thinned() {
    throw Error(ESTALE, "that version is no longer kept");
}

// It has the catalog's path, so that the hint lapses once the catalog learns of another.
std::string name_of_hint(NodeId node, const std::string& known_path) {
    return Encoder()(KeyKind::version, node, known_path).take();
}

}  // namespace

std::string Keys::of(const VersionRow& version) {
    if (version.keeping == Keeping::stored) {
        return Encoder()(KeyKind::content, version.content, version.node).take();
    }
    return Encoder()(KeyKind::version, version.node, version.since, version.ctime_ns).take();
}

std::string Keys::of_empty() {
    return Encoder()(KeyKind::content, Content{}.encode(), NodeId::none).take();
}

std::string Keys::of(const LiveEntry& live, const std::string& path) {
    const std::string handle = live.file.handle.size() > kHandleMax ? "" : live.file.handle;
    std::string key = Encoder()(KeyKind::live, live.file.inode, handle, live.attributes.size,
                                nanoseconds_of(live.attributes.ctime))
                          .take();
    remember_path(key, path);
    return key;
}

void Keys::note_path(const NodeRow& node, const std::string& path) {
    if (node.file.handle.empty() && !path.empty()) {
        if (const std::string known = catalog_.path_of(node.id, kPresent); known != path) {
            remember_path(name_of_hint(node.id, known), path);
        }
    }
}

void Keys::remember_path(const std::string& name, const std::string& path) {
    if (hint_bytes_ > kHintBytesMax) {
        older_hints_ = std::exchange(hints_, {});
        hint_bytes_ = 0;
    }
    if (hints_.insert_or_assign(name, path).second) {
        hint_bytes_ += name.size() + path.size() + kHintOverheadBytes;
    }
}

std::optional<std::string> Keys::recall_path(const std::string& name) const {
    for (const auto* hints : {&hints_, &older_hints_}) {
        if (const auto hint = hints->find(name); hint != hints->end()) {
            return hint->second;
        }
    }
    return std::nullopt;
}

std::string Keys::path_of(const NodeRow& node) {
    std::string known = catalog_.path_of(node.id, kPresent);
    if (!node.file.handle.empty()) {
        return known;
    }
    return recall_path(name_of_hint(node.id, known)).value_or(known);
}

Keys::Source Keys::source_of(const VersionRow& version) {
    const NodeRow node = catalog_.node(version.node);
    Source source;
    source.state.file.id = node.file;
    source.state.file.path = path_of(node);
    source.state.position = catalog_.head().position;
    source.state.size = version.size;
    source.state.ctime_ns = node.ctime_ns;
    source.state.durable = version.since <= catalog_.head().synced;
    source.state.guarded = catalog_.is_held(version.since, version.until);
    source.state.file.kept = node.gone == kForever ? KeptId::none : catalog_.kept_of(node.id);
    const auto edit = catalog_.edit_of(node.id);
    if (edit) {
        source.state.file.kept = edit->kept;
        source.state.editing = true;
        source.state.ctime_ns = nanoseconds_of(decode_attributes(edit->attributes).ctime);
    }
    if (version.keeping == Keeping::stored) {
        source.content = Content::decode(version.content);
    } else {
        source.lost =
            version.keeping != Keeping::live || node.doubted != kAlways || (edit && edit->changed);
    }
    return source;
}

Keys::Source Keys::live_source(Decoder& decoder, const std::string& key) {
    Source source;
    FileAt& state = source.state;
    decoder(state.file.id.inode, state.file.id.handle, state.size, state.ctime_ns);
    for (const NodeRow& node : catalog_.nodes_of(state.file.id.inode, kAlways)) {
        // Before a doubt, the same ctime may stand for other bytes.
        if (!node.file.same_file(state.file.id) || node.doubted != kAlways) {
            continue;
        }
        if (const auto version = catalog_.first<VersionRow>(
                "WHERE node = ? AND ctime = ? AND size = ? AND author = ? ORDER BY since DESC",
                node.id, state.ctime_ns, state.size, kNoAuthor)) {
            return source_of(*version);
        }
    }
    state.file.path = recall_path(key).value_or("");
    state.position = catalog_.head().position;
    state.durable = true;  // the key was made from the lower as any crash had left it
    return source;
}

Keys::Source Keys::resolve(std::string_view key) {
    Decoder decoder(key);
    KeyKind kind{};
    NodeId id{};
    decoder(kind);
    if (kind == KeyKind::live) {
        return live_source(decoder, std::string(key));
    }
    if (kind == KeyKind::version) {
        Moment since;
        int64_t ctime_ns = 0;
        decoder(id, since, ctime_ns);
        const auto version = catalog_.first<VersionRow>(
            "WHERE node = ? AND since = ? AND ctime = ?", id, since, ctime_ns);
        if (!version) {
            throw_thinned();
        }
        return source_of(*version);
    }
    if (kind != KeyKind::content) {
        throw Error(EBADMSG, "unknown kind");
    }
    std::string encoded;
    decoder(encoded, id);
    Source source;
    source.content = Content::decode(encoded);
    if (source.content->has_root() &&
        !catalog_.run("SELECT 1 FROM object WHERE name = ?", source.content->root.name.view())) {
        throw_thinned();
    }
    if (const auto node = catalog_.find_node(id)) {
        source.state.file.kept = node->gone == kForever ? KeptId::none : catalog_.kept_of(id);
        source.state.file.id = node->file;
        source.state.file.path = path_of(*node);
    }
    return source;
}

std::optional<std::string> Keys::try_read(std::string_view key, uint64_t offset,
                                          std::span<std::byte> buffer) {
    Source source;
    try {
        const auto lock = catalog_.lock();
        source = resolve(key);
    } catch (const Error& error) {
        if (error.code() == EBADMSG) {
            throw Error(EINVAL, "that is not the key of a version");
        }
        throw;
    }
    try {
        if (source.lost) {
            throw Error(EIO, "its bytes were not kept");
        }
        if (source.content) {
            context_.keeper.read(*source.content, source.state.file, offset, buffer);
        } else {
            context_.keeper.read(source.state, offset, buffer);
        }
        return std::nullopt;
    } catch (const Error& error) {
        if (error.code() != EIO && error.code() != EAGAIN) {
            throw;
        }
        return fmt::format("cannot read a version of {}: {}", quote(source.state.file.path),
                           error.what());
    }
}

void Keys::read(std::string_view key, uint64_t offset, std::span<std::byte> buffer) {
    if (!try_read(key, offset, buffer)) {
        return;
    }
    // Ingest may have been halfway through a record of this file, or have passed it since.
    const std::lock_guard between_steps(context_.step_mutex);
    if (const auto failure = try_read(key, offset, buffer)) {
        if (logged_.size() >= kLoggedMax) {
            logged_.clear();
        }
        if (logged_.emplace(key).second) {
            context_.log.error(*failure);
        }
        throw Error(EIO, *failure);
    }
}

}  // namespace qufs::history
