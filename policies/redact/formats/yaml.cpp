// SPDX-License-Identifier: GPL-2.0-only
// YAML streams, through libyaml's events. Aliases are counted but never expanded.
#include <yaml.h>

#include <map>
#include <new>
#include <utility>

#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

std::string_view view_of(const yaml_char_t* text) {
    return text == nullptr ? "" : reinterpret_cast<const char*>(text);
}

struct Event : yaml_event_t {
    Event() : yaml_event_t{} {}
    Event(const Event&) = delete;
    Event& operator=(const Event&) = delete;
    ~Event() { yaml_event_delete(this); }
};

class YamlParser {
  public:
    explicit YamlParser(std::string_view text) : text_(text) {
        if (yaml_parser_initialize(&parser_) == 0) {
            throw std::bad_alloc();
        }
        yaml_parser_set_encoding(&parser_, YAML_UTF8_ENCODING);
        yaml_parser_set_input_string(&parser_, reinterpret_cast<const yaml_char_t*>(text.data()),
                                     text.size());
    }
    YamlParser(const YamlParser&) = delete;
    YamlParser& operator=(const YamlParser&) = delete;
    ~YamlParser() { yaml_parser_delete(&parser_); }

    Document parse() {
        while (true) {
            Event event;
            if (yaml_parser_parse(&parser_, &event) == 0) {
                fail();
            }
            if (event.type == YAML_STREAM_END_EVENT) {
                find_comments({text_.size(), text_.size()});
                return std::move(document_);
            }
            handle(event);
        }
    }

  private:
    struct Collection {
        NodeId node;
        bool mapping;
        NodeId key = root_node;  // the key that awaits its value, if any
        size_t size_before;
        std::string anchor;
    };

    struct Anchor {
        NodeId node;
        size_t size;         // in nodes, with aliases expanded; 0 while it is open
        std::string text{};  // of a scalar
        size_t value = npos;
    };

    // libyaml's problems are constants that quote no input.
    [[noreturn]] void fail() {
        if (parser_.error == YAML_MEMORY_ERROR) {
            throw std::bad_alloc();
        }
        const bool reading = parser_.error == YAML_READER_ERROR;
        refuse_at("yaml", text_, reading ? parser_.problem_offset : offset_of(parser_.problem_mark),
                  parser_.problem);
    }

    // Marks count characters.
    size_t offset_of(const yaml_mark_t& mark) {
        if (mark.index < characters_) {
            characters_ = offset_ = 0;
        }
        for (; characters_ < mark.index && offset_ < text_.size(); ++characters_) {
            do {
                ++offset_;
            } while (offset_ < text_.size() && is_continuation_byte(text_[offset_]));
        }
        return offset_;
    }

    // Outside scalars, a "#" can only begin a comment.
    void find_comments(Span next_scalar) {
        const std::string_view before = text_.substr(0, next_scalar.begin);
        for (size_t at = before.find('#', scanned_); at != npos; at = before.find('#', at)) {
            document_.add_comment({{at + 1, line_end(before, at)}});
            at = document_.comments.back().body.end;
        }
        scanned_ = next_scalar.end;
    }

    [[nodiscard]] bool expects_key() const {
        return !open_.empty() && open_.back().mapping && open_.back().key == root_node;
    }

    // The node for the next scalar, alias or collection. `name` counts only if that is a key.
    NodeId next_node(std::string_view name) {
        ++size_;
        if (expects_key()) {
            // The keys of a merged mapping belong to the mapping that holds "<<".
            open_.back().key = document_.add_node(open_.back().node, name == "<<" ? "" : name);
            return open_.back().key;
        }
        if (!open_.empty() && open_.back().mapping) {
            return std::exchange(open_.back().key, root_node);
        }
        return document_.add_node(open_.empty() ? root_node : open_.back().node, "");
    }

    void handle(const Event& event) {
        if (event.type == YAML_SCALAR_EVENT) {
            read_scalar(event);
        } else if (event.type == YAML_ALIAS_EVENT) {
            read_alias(event);
        } else if (event.type == YAML_MAPPING_START_EVENT) {
            open(true, view_of(event.data.mapping_start.anchor));
        } else if (event.type == YAML_SEQUENCE_START_EVENT) {
            open(false, view_of(event.data.sequence_start.anchor));
        } else if (event.type == YAML_MAPPING_END_EVENT || event.type == YAML_SEQUENCE_END_EVENT) {
            close();
        } else if (event.type == YAML_DOCUMENT_END_EVENT) {
            anchors_.clear();
        }
    }

    void open(bool mapping, std::string_view anchor) {
        const size_t size_before = size_;
        const NodeId node = next_node("");
        open_.push_back({node, mapping, root_node, size_before, std::string(anchor)});
        check_depth(open_.size());
        if (!anchor.empty()) {
            anchors_[std::string(anchor)] = {node, 0};
        }
    }

    void close() {
        const Collection& collection = open_.back();
        const auto anchor = anchors_.find(collection.anchor);
        if (anchor != anchors_.end() && anchor->second.size == 0) {
            anchor->second.size = size_ - collection.size_before;
        }
        open_.pop_back();
    }

    void read_scalar(const Event& event) {
        const auto& scalar = event.data.scalar;
        const std::string_view text(reinterpret_cast<const char*>(scalar.value), scalar.length);
        const size_t begin = offset_of(event.start_mark);
        const Span span = trimmed(text_, {begin, offset_of(event.end_mark)}, " \t\n");
        if (!span.empty()) {
            find_comments(span);
        }
        const bool key = expects_key();
        const NodeId node = next_node(text);
        const std::string_view written = span.of(text_);
        const bool null = written.empty() || written == "~" || written == "null";
        if (scalar.anchor != nullptr) {
            anchors_[std::string(view_of(scalar.anchor))] = {node, 1, std::string(text),
                                                             key ? npos : document_.values.size()};
        }
        if (key || null) {
            return;
        }
        // The span takes in the tag and the anchor, for "!hunter2" and "&hunter2" are passwords
        // that someone forgot to quote. read_alias() gives back an anchor that is in use.
        Value& value = document_.add_value(node, span, text);
        value.quote = "\"";
        if (written == text) {
            value.verbatim = span.begin;
            value.fragile_start = true;
        } else if (written.size() == text.size() + 2 && written.substr(1, text.size()) == text &&
                   (written[0] == '"' || written[0] == '\'')) {
            value.verbatim = span.begin + 1;
        }
    }

    void read_alias(const Event& event) {
        const auto found = anchors_.find(std::string(view_of(event.data.alias.anchor)));
        if (found == anchors_.end() || found->second.size == 0) {
            refuse_at("yaml", text_, offset_of(event.start_mark),
                      found == anchors_.end() ? "an alias has no anchor" : "an alias holds itself");
        }
        Anchor& anchor = found->second;
        size_ += anchor.size - 1;
        check_count(size_, "nodes once aliases are expanded");
        const bool key = expects_key();
        const NodeId node = next_node(std::string_view(anchor.text).substr(0, 1024));
        if (!key) {
            document_.aliases.push_back({node, anchor.node});
        }
        if (anchor.value != npos) {
            spare_anchor(document_.values[std::exchange(anchor.value, npos)], found->first);
        }
    }

    // Moves the start of a value past its anchor.
    void spare_anchor(Value& value, const std::string& name) {
        const size_t at = value.span.of(text_).find('&' + name);
        const size_t after = value.span.begin + at + 1 + name.size();
        if (after == value.span.end) {
            value.span.begin = after;
            value.verdict = Verdict::keep;  // nothing but the anchor: a null
        } else {
            value.span.begin = after + 1;
            // A mask at the start of a line could fall outside its mapping.
            if (text_[after] == '\n') {
                value.span.begin = skip(text_, after, " \t\n");
            }
        }
    }

    std::string_view text_;
    yaml_parser_t parser_{};
    Document document_;
    std::vector<Collection> open_;
    std::map<std::string, Anchor> anchors_;
    size_t size_ = 0;
    size_t scanned_ = 0;
    size_t characters_ = 0;
    size_t offset_ = 0;
};

}  // namespace

Document parse_yaml(std::string_view text) {
    return YamlParser(text).parse();
}

}  // namespace qufs::redact
