// SPDX-License-Identifier: GPL-2.0-only
#include "redact/document.hpp"

#include <fmt/core.h>

#include "io/error.hpp"
#include "redact/redact.hpp"

namespace qufs::redact {

NodeId Document::add_node(NodeId parent, std::string_view name) {
    // An item of a list is a node too, so a level of nesting takes up to two.
    const auto depth = static_cast<std::uint16_t>(nodes[parent].depth + 1);
    check_depth(depth / 2);
    check_count(nodes.size(), "keys");
    nodes.push_back({parent, depth, Verdict::inherit, std::string(name)});
    return static_cast<NodeId>(nodes.size() - 1);
}

Value& Document::add_value(NodeId node, Span span, std::string_view text) {
    check_count(values.size() + 1, "values");
    return values.emplace_back(Value{.node = node, .span = span, .text = std::string(text)});
}

void Document::add_comment(Comment comment) {
    check_count(comments.size() + 1, "comments");
    comments.push_back(comment);
}

void refuse(std::string_view format, std::string_view cause) {
    throw Error(EBADMSG, fmt::format("cannot redact as {}: {}", format, cause));
}

void refuse_at(std::string_view format, std::string_view text, size_t at, std::string_view cause) {
    const std::string_view before = text.substr(0, at);
    const auto line = std::count(before.begin(), before.end(), '\n') + 1;
    refuse(format, fmt::format("line {}: {}", line, cause));
}

void check_size(size_t bytes) {
    if (bytes > max_file_bytes) {
        throw Error(EFBIG, fmt::format("larger than the size limit of {} MiB for redaction",
                                       max_file_bytes >> 20));
    }
}

void check_depth(size_t depth) {
    if (depth > max_depth) {
        throw Error(EFBIG, fmt::format("deeper than the nesting limit of {} levels", max_depth));
    }
}

void check_count(size_t count, std::string_view things) {
    if (count > max_items) {
        throw Error(EFBIG, fmt::format("more than the limit of {} {}", max_items, things));
    }
}

}  // namespace qufs::redact
