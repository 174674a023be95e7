// SPDX-License-Identifier: GPL-2.0-only
// What a parser finds in a file: a tree of keys, and where the values and comments lie. Masking
// rewrites only those spans, which is how the rest of the layout survives.
//
// A node comes after its parent. Values and comments do not overlap, and each list is in the order
// of the text.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "redact/span.hpp"

namespace qufs::redact {

using NodeId = std::uint32_t;
inline constexpr NodeId root_node = 0;

enum class Verdict : std::uint8_t { inherit, mask, keep };

struct Node {
    NodeId parent = root_node;
    std::uint16_t depth = 0;
    Verdict verdict = Verdict::inherit;  // set by a parser that knows better than the key's name
    std::string name;                    // empty for an item of a list
};

struct Value {
    NodeId node = root_node;
    Span span;                    // as written, with its quotes
    std::string text;             // decoded
    size_t verbatim = npos;       // where `text` stands as it is, if parts of it can be replaced
    std::string_view quote{};     // put around the mask
    std::string_view stand_in{};  // replaces the mask where the reader demands a type
    bool fragile_start = false;   // the first character decides how the value is parsed
    Verdict verdict = Verdict::inherit;  // overrides the node's
};

struct Comment {
    Span body;              // without its markers
    bool block = false;     // ended by a marker, not by the line
    bool in_value = false;  // some readers take it as part of the value before it
};

// The node `use` repeats the node `target` and all that is under it.
struct Alias {
    NodeId use = root_node;
    NodeId target = root_node;
};

struct Document {
    std::vector<Node> nodes{1};
    std::vector<Value> values;
    std::vector<Comment> comments;
    std::vector<Alias> aliases;

    // These throw when a limit is passed.
    NodeId add_node(NodeId parent, std::string_view name);
    Value& add_value(NodeId node, Span span, std::string_view text);
    void add_comment(Comment comment);
};

// A cause is always a constant or a setting: nothing of the file may reach the log.
[[noreturn]] void refuse(std::string_view format, std::string_view cause);
[[noreturn]] void refuse_at(std::string_view format, std::string_view text, size_t at,
                            std::string_view cause);
void check_depth(size_t depth);
void check_count(size_t count, std::string_view things);

}  // namespace qufs::redact
