// SPDX-License-Identifier: GPL-2.0-only
// TOML, through toml++.
#include <toml++/toml.h>

#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

// The position after the string that starts at `at`, or the end of the text.
size_t string_end(std::string_view text, size_t at) {
    const char quote = text[at];
    const std::string triple(3, quote);
    const bool multiline = text.substr(at).starts_with(triple);
    for (at += multiline ? 3 : 1; at < text.size(); ++at) {
        if (text[at] == '\\' && quote == '"') {
            ++at;
        } else if (text[at] == quote && !multiline) {
            return at + 1;
        } else if (text.substr(at).starts_with(triple)) {
            return skip(text, at, triple);
        }
    }
    return text.size();
}

// The library gives a value's line and its column in characters.
struct Leaf {
    toml::source_position position;
    NodeId node;
    const toml::node* value;
};

class TomlParser {
  public:
    explicit TomlParser(std::string_view text) : text_(text) {}

    Document parse() {
        scan();
        toml::table table;
        try {
            table = toml::parse(text_);
        } catch (const toml::parse_error& error) {
            // The library's description quotes the file.
            const bool twice = error.description().find("cannot redefine") != npos;
            refuse_at("toml", text_, seek(error.source().begin),
                      twice ? "a key is defined twice" : "syntax error");
        }
        collect(table, root_node, 0);
        std::ranges::sort(leaves_, [](auto& a, auto& b) { return a.position < b.position; });
        for (const Leaf& leaf : leaves_) {
            add(leaf);
        }
        return std::move(document_);
    }

  private:
    // Finds the comments, which the library drops, and applies the limits before it builds a tree:
    // it recurses once for each part of a dotted key.
    void scan() {
        size_t brackets = 0;
        size_t dots = 0;
        size_t items = 0;
        for (size_t at = 0; at < text_.size();) {
            const char character = text_[at];
            if (character == '"' || character == '\'') {
                at = string_end(text_, at);
                continue;
            }
            if (character == '#') {
                document_.add_comment({{at + 1, line_end(text_, at)}});
                at = document_.comments.back().body.end;
                continue;
            }
            if (character == '[' || character == '{') {
                check_depth(++brackets);
                ++items;
            } else if ((character == ']' || character == '}') && brackets > 0) {
                --brackets;
            } else if (character == '.') {
                check_depth(++dots);
                ++items;
            } else if (character == '=' || character == ',' || character == '\n') {
                dots = 0;
                items += character == '\n' ? 0 : 1;
            }
            check_count(items, "keys and values");
            ++at;
        }
    }

    void collect(const toml::node& value, NodeId node, size_t depth) {
        if (const toml::table* table = value.as_table()) {
            check_depth(depth + 1);
            for (const auto& [key, child] : *table) {
                collect(child, document_.add_node(node, key.str()), depth + 1);
            }
        } else if (const toml::array* array = value.as_array()) {
            check_depth(depth + 1);
            for (const toml::node& item : *array) {
                collect(item, item.is_table() ? document_.add_node(node, "") : node, depth + 1);
            }
        } else {
            leaves_.push_back({value.source().begin, node, &value});
        }
    }

    size_t seek(toml::source_position target) {
        while (position_ < target && offset_ < text_.size()) {
            if (text_[offset_] == '\n') {
                position_ = {position_.line + 1, 1};
            } else {
                ++position_.column;
            }
            do {
                ++offset_;
            } while (offset_ < text_.size() && is_continuation_byte(text_[offset_]));
        }
        return offset_;
    }

    void add(const Leaf& leaf) {
        const size_t begin = seek(leaf.position);
        const auto* string = leaf.value->as_string();
        const bool quoted = begin < text_.size() && (text_[begin] == '"' || text_[begin] == '\'');
        const Span span = quoted ? Span{begin, string_end(text_, begin)}
                                 : trimmed(text_, {begin, until(text_, begin, ",]}#\n")});
        if (span.empty() || quoted != (string != nullptr)) {
            refuse_at("toml", text_, begin, "a value cannot be located");
        }
        Value& value =
            document_.add_value(leaf.node, span, quoted ? string->get() : span.of(text_));
        value.quote = "\"";
        if (quoted && Span{begin + 1, span.end - 1}.of(text_) == value.text) {
            value.verbatim = begin + 1;
        }
    }

    std::string_view text_;
    Document document_;
    std::vector<Leaf> leaves_;
    toml::source_position position_{1, 1};
    size_t offset_ = 0;
};

}  // namespace

Document parse_toml(std::string_view text) {
    // The library would pass over it without counting its column.
    if (text.starts_with("\xef\xbb\xbf")) {
        refuse("toml", "it has two byte-order marks");
    }
    return TomlParser(text).parse();
}

}  // namespace qufs::redact
