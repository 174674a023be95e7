// SPDX-License-Identifier: GPL-2.0-only
#include "redact/masking.hpp"

#include <array>

namespace qufs::redact {
namespace {

using Spans = std::vector<Span>;

// Sorts the spans, and joins those that touch, since a row of masks would give away a length.
void join(Spans& spans) {
    std::ranges::sort(spans, {}, &Span::begin);
    size_t count = 0;
    for (const Span& span : spans) {
        if (count > 0 && span.begin <= spans[count - 1].end) {
            spans[count - 1].end = std::max(spans[count - 1].end, span.end);
        } else {
            spans[count++] = span;
        }
    }
    spans.resize(count);
}

Spans find_by_shape(std::string_view text, const Options& options) {
    Spans found;
    options.patterns.find(text, found);
    find_url_passwords(text, found);
    find_private_keys(text, found);
    return found;
}

bool sounds_secret(std::string_view key) {
    constexpr std::array<std::string_view, 6> words{"pass",  "pwd", "secret",
                                                    "token", "key", "credential"};
    const std::string lower = ascii_lower(key);
    return std::ranges::any_of(words, [&](auto word) { return lower.find(word) != npos; });
}

// The length of a leading "OLD_KEY=" or "export OLD_KEY=", or 0. Only capitals pass for a key,
// and the padding at the end of base64 does not pass for an assignment.
size_t assignment_prefix(std::string_view comment) {
    size_t start = skip(comment, 0);
    if (comment.substr(start).starts_with("export ")) {
        start = skip(comment, start + 7);
    }
    const size_t equals = skip(comment, start, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789");
    const bool assigns = equals > start && comment.substr(equals).starts_with('=') &&
                         skip(comment, equals, "=\"' \t") < comment.size();
    return assigns ? equals + 1 : 0;
}

// Visits a document's values, comments and the syntax between them, in order.
class Masker {
  public:
    Masker(std::string_view text, const Options& options, Scope scope)
        : text_(text), options_(options), scope_(scope) {
        options.patterns.find(text, matches_);
        join(matches_);
    }

    void visit(const Value& value, bool selected) {
        visit_syntax(value.span);
        value_masked_ = selected;
        const Spans in_file = matches_in(value.span);
        Spans secrets = selected ? Spans{} : find_secrets(value.text, false);
        if (!selected && secrets.empty() && in_file.empty()) {
            return;
        }
        if (!selected && value.verbatim != npos) {
            shift(secrets, value.verbatim);
            const Span inner{value.verbatim, value.verbatim + value.text.size()};
            add_shifted(matches_in(inner), 0, secrets);
            join(secrets);
            if (!value.fragile_start || secrets.empty() || secrets[0].begin > value.verbatim) {
                replace(secrets);
                return;
            }
        }
        std::string mask(value.quote);
        mask += value.stand_in.empty() ? options_.mask : value.stand_in;
        mask += value.quote;
        edits_.push_back({value.span, std::move(mask)});
    }

    void visit(const Comment& comment) {
        visit_syntax(comment.body);
        const std::string_view body = comment.body.of(text_);
        if (skip(body, 0) == body.size()) {
            return;
        }
        if (options_.mask_comments.value_or(scope_ != Scope::patterns) ||
            (comment.in_value && value_masked_)) {
            mask_whole(comment);
            return;
        }
        Spans secrets = matches_in(comment.body);
        add_shifted(find_secrets(body, scope_ == Scope::everything), comment.body.begin, secrets);
        join(secrets);
        replace(secrets);
    }

    std::vector<Edit> finish() {
        visit_syntax({text_.size(), text_.size()});
        return std::move(edits_);
    }

  private:
    static void shift(Spans& spans, size_t offset) {
        for (Span& span : spans) {
            span = {span.begin + offset, span.end + offset};
        }
    }

    static void add_shifted(Spans spans, size_t offset, Spans& to) {
        shift(spans, offset);
        to.insert(to.end(), spans.begin(), spans.end());
    }

    void replace(const Spans& spans) {
        for (const Span& span : spans) {
            check_count(edits_.size(), "matches");
            edits_.push_back({span, options_.mask});
        }
    }

    // The matches in the whole file that reach into `range`, cut to fit it. With `whole`, only
    // those that need no cutting.
    [[nodiscard]] Spans matches_in(Span range, bool whole = false) const {
        Spans found;
        auto match = std::ranges::upper_bound(matches_, range.begin, {}, &Span::end);
        for (; !range.empty() && match != matches_.end() && match->begin < range.end; ++match) {
            if (!whole || (match->begin >= range.begin && match->end <= range.end)) {
                found.push_back(
                    {std::max(match->begin, range.begin), std::min(match->end, range.end)});
            }
        }
        return found;
    }

    // Text that is shown may itself assign a secret: "Server=db;Password=x", "-e TOKEN=x", or a
    // whole file held in a string. Its syntax is unknown, so all that follows is masked.
    [[nodiscard]] Spans find_secrets(std::string_view text, bool any_assignment) const {
        Spans found = find_by_shape(text, options_);
        if (scope_ == Scope::patterns) {
            return found;
        }
        for (size_t start = 0, sign = 0; (sign = until(text, start, "=:")) < text.size();) {
            std::string_view key = trimmed(text, {start, sign}, " \t\"'\\").of(text);
            key.remove_prefix(key.find_last_of(" \t\n\"'&;,?/{(#") + 1);
            key.remove_prefix(skip(key, 0, "-"));
            start = sign + 1;
            if (!key.empty() && !options_.keep.matches(key) &&
                (sounds_secret(key) || options_.keys.matches(key) ||
                 (any_assignment && text[sign] == '='))) {
                if (const Span rest = trimmed(text, {start, text.size()}); !rest.empty()) {
                    found.push_back(rest);
                }
                break;
            }
        }
        return found;
    }

    // A run of comment lines becomes one, since a commented-out key would show its length.
    void mask_whole(const Comment& comment) {
        const std::string_view body = comment.body.of(text_);
        const size_t prefix = comment.block ? 0 : assignment_prefix(body);
        if (comment.block) {
            edits_.push_back({comment.body, ' ' + options_.mask + ' '});
        } else if (prefix == 0 && continues_run(comment.body)) {
            edits_.back().span.end = comment.body.end;
        } else {
            edits_.push_back({{comment.body.begin + prefix, comment.body.end},
                              prefix > 0 ? options_.mask : ' ' + options_.mask});
        }
        run_end_ = comment.block ? npos : comment.body.end;
    }

    [[nodiscard]] bool continues_run(Span body) const {
        return run_end_ != npos && edits_.back().span.end == run_end_ &&
               text_.substr(run_end_).starts_with('\n') &&
               skip(text_.substr(0, body.begin), run_end_ + 1, " \t#;/") == body.begin;
    }

    // Handles what lies before `next`: keys and punctuation, of which only keys can be secret.
    void visit_syntax(Span next) {
        constexpr std::string_view punctuation = " \t\n\"':=,;#{}[]<>";
        const Span syntax{visited_, next.begin};
        visited_ = next.end;
        Spans secrets = matches_in(syntax, true);
        for (Span& secret : secrets) {
            secret = trimmed(text_, secret, punctuation);
        }
        // A match that runs on into a value takes the key too only if the key alone matches:
        // "sk-\S+" masks a key that is a token, and "password=.*" does not mask "password".
        for (const Span& part : matches_in(syntax)) {
            const Span key = trimmed(text_, part, punctuation);
            add_shifted(find_by_shape(key.of(text_), options_), key.begin, secrets);
        }
        Spans found;
        find_url_passwords(syntax.of(text_), found);
        find_private_keys(syntax.of(text_), found);
        add_shifted(found, syntax.begin, secrets);
        std::erase_if(secrets, [](const Span& secret) { return secret.empty(); });
        join(secrets);
        replace(secrets);
    }

    std::string_view text_;
    const Options& options_;
    Scope scope_;
    Spans matches_;
    std::vector<Edit> edits_;
    size_t visited_ = 0;
    size_t run_end_ = npos;
    bool value_masked_ = false;
};

}  // namespace

std::vector<Edit> mask_document(std::string_view text, const Document& document,
                                const Options& options, Scope scope) {
    const std::vector<bool> selected = select_values(document, options, scope);
    Masker masker(text, options, scope);
    auto comment = document.comments.begin();
    const auto visit_comments_before = [&](size_t end) {
        for (; comment != document.comments.end() && comment->body.begin <= end; ++comment) {
            masker.visit(*comment);
        }
    };
    for (size_t index = 0; index < selected.size(); ++index) {
        visit_comments_before(document.values[index].span.begin);
        masker.visit(document.values[index], selected[index]);
    }
    visit_comments_before(text.size());
    return masker.finish();
}

std::vector<Edit> mask_text(std::string_view text, const Options& options) {
    Spans secrets = find_by_shape(text, options);
    join(secrets);
    std::vector<Edit> edits;
    edits.reserve(secrets.size());
    for (const Span& secret : secrets) {
        edits.push_back({secret, options.mask});
    }
    return edits;
}

}  // namespace qufs::redact
