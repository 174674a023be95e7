// SPDX-License-Identifier: GPL-2.0-only
// JSON, with comments and trailing commas, and with any number of top-level values as in JSON
// Lines.
#include <nlohmann/json.hpp>

#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

using Json = nlohmann::json;

// Overwrites each comma that only a closing bracket follows, which the library would reject.
std::string without_trailing_commas(std::string_view text) {
    std::string result(text);
    size_t comma = npos;
    for (size_t at = skip(text, 0, " \t\n"); at < text.size(); at = skip(text, at, " \t\n")) {
        if (text.substr(at).starts_with("//")) {
            at = line_end(text, at);
        } else if (text.substr(at).starts_with("/*")) {
            at = std::min(text.find("*/", at + 2), text.size()) + 2;
        } else {
            if (comma != npos && (text[at] == '}' || text[at] == ']')) {
                result[comma] = ' ';
            }
            comma = text[at] == ',' ? at : npos;
            at = (text[at] == '"' ? std::min(closing_quote(text, at), text.size()) : at) + 1;
        }
    }
    return result;
}

// The library validates and decodes, but does not say where a token is. A cursor follows it through
// the text, one token for each event.
class JsonParser final : public Json::json_sax_t {
  public:
    explicit JsonParser(std::string_view text) : text_(text) {}

    Document parse() {
        while (skip_filler(" \t\n") < text_.size()) {
            start_ = cursor_;
            Json::sax_parse(text_.begin() + start_, text_.end(), this, Json::input_format_t::json,
                            /*strict=*/false, /*ignore_comments=*/true);
        }
        return std::move(document_);
    }

    bool null() override {
        next_token();
        return true;
    }
    bool boolean(bool /*value*/) override { return bare_value(); }
    bool number_integer(number_integer_t /*value*/) override { return bare_value(); }
    bool number_unsigned(number_unsigned_t /*value*/) override { return bare_value(); }
    bool number_float(number_float_t /*value*/, const string_t& /*text*/) override {
        return bare_value();
    }
    bool binary(binary_t& /*value*/) override { refuse("json", "it holds binary data"); }

    bool string(string_t& text) override {
        const Span span = next_token();
        Value& value = add(span, text);
        if (span.of(text_).find('\\') == npos) {
            value.verbatim = span.begin + 1;
        }
        return true;
    }

    bool key(string_t& name) override {
        next_token();
        current_ = document_.add_node(open_.back(), name);
        return true;
    }

    bool start_object(size_t /*size*/) override { return open(); }
    bool start_array(size_t /*size*/) override { return open(); }
    bool end_object() override { return close(); }
    bool end_array() override { return close(); }

    bool parse_error(size_t position, const std::string& /*token*/,
                     const Json::exception& error) override {
        constexpr int number_overflow = 406;
        const size_t at = start_ + position - 1;
        refuse_at("json", text_, at,
                  error.id == number_overflow ? "a number is out of range"
                  : at >= text_.size()        ? "the file ends too early"
                                              : "syntax error");
    }

  private:
    size_t skip_filler(std::string_view filler) {
        while (true) {
            cursor_ = skip(text_, cursor_, filler);
            const std::string_view rest = text_.substr(cursor_);
            if (rest.starts_with("//")) {
                document_.add_comment({{cursor_ + 2, line_end(text_, cursor_)}});
                cursor_ = document_.comments.back().body.end;
            } else if (const size_t close = rest.starts_with("/*") ? rest.find("*/", 2) : npos;
                       close != npos) {
                document_.add_comment({.body = {cursor_ + 2, cursor_ + close}, .block = true});
                cursor_ += close + 2;
            } else {
                return cursor_;
            }
        }
    }

    Span next_token() {
        const size_t begin = skip_filler(" \t\n,:");
        if (text_[begin] == '"') {
            cursor_ = closing_quote(text_, begin) + 1;
        } else if (std::string_view("{}[]").find(text_[begin]) != npos) {
            ++cursor_;
        } else {
            cursor_ = until(text_, begin, " \t\n,:{}[]\"/");
            // The library stops at the end of a top-level word, where this takes all of "12abc".
            if (open_.empty() && !Json::accept(Span{begin, cursor_}.of(text_))) {
                refuse_at("json", text_, begin, "syntax error");
            }
        }
        if (open_.empty() && text_[begin] == '\xef') {
            refuse_at("json", text_, begin, "a byte-order mark follows the start of the file");
        }
        return {begin, cursor_};
    }

    Value& add(Span span, std::string_view text) {
        Value& value = document_.add_value(current_, span, text);
        value.quote = "\"";
        return value;
    }

    bool bare_value() {
        const Span span = next_token();
        add(span, span.of(text_));
        return true;
    }

    bool open() {
        next_token();
        current_ = document_.add_node(current_, "");
        open_.push_back(current_);
        check_depth(open_.size());
        return true;
    }

    bool close() {
        next_token();
        current_ = document_.nodes[open_.back()].parent;
        open_.pop_back();
        return true;
    }

    std::string_view text_;
    Document document_;
    std::vector<NodeId> open_;
    NodeId current_ = root_node;  // where the next value belongs
    size_t start_ = 0;
    size_t cursor_ = 0;
};

}  // namespace

Document parse_json(std::string_view text) {
    return JsonParser(without_trailing_commas(text)).parse();
}

}  // namespace qufs::redact
