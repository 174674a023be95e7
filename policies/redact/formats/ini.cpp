// SPDX-License-Identifier: GPL-2.0-only
// Sections of KEY=VALUE or KEY: VALUE lines, as in the files of Python, PHP, MySQL, git, npm and
// AWS, and Java properties.
#include "redact/formats/assignment.hpp"
#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

class IniParser {
  public:
    explicit IniParser(std::string_view text) : text_(text) {}

    Document parse() {
        for (size_t line = 0; line < text_.size();) {
            const size_t at = skip(text_, line);
            size_t end = line_end(text_, at);
            if (at == end) {
                // A blank line.
            } else if (is_comment(at)) {
                document_.add_comment({{at + 1, end}});
            } else if (text_[at] == '[') {
                read_section({at, end});
            } else {
                end = read_entry({at, end}, at - line);
            }
            line = end + 1;
        }
        return std::move(document_);
    }

  private:
    [[nodiscard]] bool is_comment(size_t at) const { return text_[at] == '#' || text_[at] == ';'; }

    void read_section(Span line) {
        const std::string_view bounded = text_.substr(0, line.end);
        const size_t close = bounded.find(']', line.begin);
        const size_t after = skip(bounded, close, "] \t");
        if (close == npos || (after < line.end && !is_comment(after))) {
            refuse_at("ini", text_, line.begin, "expected [SECTION]");
        }
        section_ =
            document_.add_node(root_node, trimmed(text_, {line.begin, close}, "[ \t").of(text_));
        previous_ = section_;
        if (after < line.end) {
            document_.add_comment({{after + 1, line.end}});
        }
    }

    // Lines indented deeper than their key continue its value.
    [[nodiscard]] size_t indented_block_end(size_t end, size_t indent) const {
        for (size_t line = end + 1; line < text_.size();) {
            const size_t at = skip(text_, line);
            const size_t next = line_end(text_, at);
            if (at < next && !is_comment(at)) {
                if (at - line <= indent) {
                    break;
                }
                end = next;
            }
            line = next + 1;
        }
        return end;
    }

    size_t read_entry(Span line, size_t indent) {
        const std::string_view content = line.of(text_);
        // npm's keys are URLs: //registry.example/:_authToken=...
        const size_t sign = until(content, 0, content.starts_with("//") ? "=" : "=:");
        if (sign == 0 || sign == content.size() || content.substr(sign) == "==") {
            read_bare_line(line);
            return line.end;
        }
        const Span key = trimmed(text_, {line.begin, line.begin + sign});
        previous_ = document_.add_node(section_, trimmed(text_, key, "\"'[]").of(text_));

        const size_t at = skip(text_, line.begin + sign + 1);
        size_t close = npos;
        if (at < line.end && (text_[at] == '"' || text_[at] == '\'')) {
            close = closing_quote(text_, at);
        }
        const size_t end =
            indented_block_end(continued_line_end(text_, close == npos ? at : close), indent);
        add_assigned_value(document_, previous_, text_, {at, end}, close, "#;");
        // To Python a quote is an ordinary character, and the lines after it are other entries.
        Value& value = document_.values.back();
        if (close != npos && close > line.end && value.text.find('=') != npos) {
            value.verdict = Verdict::mask;
        }
        return end;
    }

    // A flag such as MySQL's "skip-networking" looks the same as the rest of a wrapped value, so
    // it shares the fate of the key before it. "password hunter2" is an entry in Java properties.
    // Masked, a run of such lines becomes one comment, which every dialect reads.
    void read_bare_line(Span line) {
        line = trimmed(text_, line);
        std::vector<Value>& values = document_.values;
        if (!values.empty() && !values.back().stand_in.empty() &&
            skip(text_, values.back().span.end, " \t\n") == line.begin) {
            values.back().text += Span{values.back().span.end, line.end}.of(text_);
            values.back().span.end = line.end;
        } else {
            document_.add_value(previous_, line, line.of(text_)).stand_in = "# REDACTED";
        }
        if (until(text_, line.begin, " \t\n") < line.end) {
            values.back().verdict = Verdict::mask;
        }
    }

    std::string_view text_;
    Document document_;
    NodeId section_ = root_node;
    NodeId previous_ = root_node;
};

}  // namespace

Document parse_ini(std::string_view text) {
    return IniParser(text).parse();
}

}  // namespace qufs::redact
