// SPDX-License-Identifier: GPL-2.0-only
// XML, through pugixml. It parses a copy of the text in place, so its pointers give positions.
#include <new>
#include <pugixml.hpp>

#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

// An upper bound, so that the limit applies before the library builds its tree.
size_t count_names(std::string_view text) {
    size_t count = 0;
    for (size_t at = 0; at + 1 < text.size(); ++at) {
        const char next = text[at + 1];
        if (text[at] == '<' ? next != '/'
                            : text[at] == '=' && (next == '"' || next == '\'' || next <= ' ')) {
            ++count;
        }
    }
    return count;
}

class XmlParser {
  public:
    explicit XmlParser(std::string_view text) : text_(text), buffer_(text) {}

    Document parse() {
        check_count(count_names(text_), "elements and attributes");
        // As a fragment, text outside the root element is reported rather than dropped.
        constexpr unsigned flags = pugi::parse_cdata | pugi::parse_escapes | pugi::parse_comments |
                                   pugi::parse_pi | pugi::parse_declaration | pugi::parse_doctype |
                                   pugi::parse_fragment;
        pugi::xml_document tree;
        const pugi::xml_parse_result result = tree.load_buffer_inplace(
            buffer_.data(), buffer_.size() + 1, flags, pugi::encoding_utf8);
        if (result.status == pugi::status_out_of_memory) {
            throw std::bad_alloc();
        }
        if (!result) {
            refuse_at("xml", text_, result.offset, ascii_lower(result.description()));
        }
        read_children(tree.root(), root_node, 0);
        return std::move(document_);
    }

  private:
    // From the start of a string in the buffer up to `terminator` in the text.
    [[nodiscard]] Span span_of(const char* start, std::string_view terminator) const {
        const auto begin = static_cast<size_t>(start - buffer_.data());
        return {begin, std::min(text_.find(terminator, begin), text_.size())};
    }

    Value& add(NodeId node, Span span, std::string_view decoded) {
        Value& value = document_.add_value(node, span, decoded);
        if (span.of(text_) == decoded) {
            value.verbatim = span.begin;
        }
        return value;
    }

    void add_text(NodeId node, Span span, std::string_view decoded) {
        constexpr std::string_view space = " \t\n";
        span = trimmed(text_, span, space);
        if (!span.empty()) {
            add(node, span, trimmed(decoded, {0, decoded.size()}, space).of(decoded));
        }
    }

    void read_element(pugi::xml_node element, NodeId parent, size_t depth) {
        check_depth(depth);
        const NodeId node = document_.add_node(parent, element.name());
        for (const pugi::xml_attribute attribute : element.attributes()) {
            const std::string_view name = attribute.name();
            const size_t quote = attribute.value() - buffer_.data() - 1;
            Value& value =
                add(document_.add_node(node, name),
                    span_of(attribute.value(), text_.substr(quote, 1)), attribute.value());
            if (name == "xmlns" || name.starts_with("xmlns:") || name.starts_with("xml:")) {
                value.verdict = Verdict::keep;
            }
        }
        read_children(element, node, depth);
    }

    void read_children(pugi::xml_node parent, NodeId node, size_t depth) {
        for (const pugi::xml_node child : parent.children()) {
            const pugi::xml_node_type type = child.type();
            const std::string_view content = child.value();
            if (type == pugi::node_element) {
                read_element(child, node, depth + 1);
            } else if (content.empty()) {
                continue;
            } else if (type == pugi::node_comment) {
                document_.add_comment({.body = span_of(content.data(), "-->"), .block = true});
            } else if (type == pugi::node_pi) {
                add_text(node, span_of(content.data(), "?>"), content);
            } else if (type == pugi::node_doctype) {
                if (content.find('[') != npos) {
                    refuse_at("xml", text_, child.offset_debug(),
                              "the DOCTYPE has an internal subset, whose entities could be secret");
                }
            } else if (depth == 0) {
                refuse_at("xml", text_, skip(text_, child.offset_debug(), " \t\n"),
                          "text stands outside the root element");
            } else {
                add_text(node, span_of(content.data(), type == pugi::node_cdata ? "]]>" : "<"),
                         content);
            }
        }
    }

    std::string_view text_;
    std::string buffer_;
    Document document_;
};

}  // namespace

Document parse_xml(std::string_view text, bool keep_book_usable) {
    Document document = XmlParser(text).parse();
    if (keep_book_usable && document.nodes.size() > 1 && document.nodes[1].name == "gnc-v2") {
        mark_gnucash_structure(document);
    }
    return document;
}

}  // namespace qufs::redact
