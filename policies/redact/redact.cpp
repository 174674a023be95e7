// SPDX-License-Identifier: GPL-2.0-only
#include "redact/redact.hpp"

#include "io/error.hpp"
#include "redact/detection.hpp"
#include "redact/encoding.hpp"
#include "redact/formats/formats.hpp"
#include "redact/gzip.hpp"
#include "redact/masking.hpp"

namespace qufs::redact {
namespace {

bool only_patterns(const Options& options) {
    return !options.patterns.empty() && options.keys.empty() && options.keep.empty() &&
           options.columns.empty();
}

Scope scope_for(Format format, const Options& options) {
    if (!options.keys.empty() || (format == Format::csv && !options.columns.empty())) {
        return Scope::named;
    }
    // A dotenv file exists to hold secrets, so a pattern does not narrow it.
    return only_patterns(options) && format != Format::dotenv ? Scope::patterns : Scope::everything;
}

Document parse(Format format, std::string_view text, const Options& options) {
    switch (format) {
        case Format::dotenv:
            return parse_dotenv(text);
        case Format::ini:
            return parse_ini(text);
        case Format::json:
            return parse_json(text);
        case Format::yaml:
            return parse_yaml(text);
        case Format::toml:
            return parse_toml(text);
        case Format::csv:
            return parse_csv(text, options);
        case Format::xml:
            return parse_xml(text, scope_for(format, options) == Scope::everything);
        case Format::pem:
            return parse_pem(text);
        case Format::text:
            break;
    }
    return {};
}

// Parses the result once more, so that a file that masking has broken is never served.
void check_result(Format format, std::string_view bytes, Encoding encoding, size_t values,
                  const Options& options) {
    // A mask holds no delimiter or quote, and cannot break these.
    if (format == Format::csv || format == Format::pem) {
        return;
    }
    constexpr std::string_view cause = "masking breaks its syntax, as when a pattern matches keys";
    try {
        const Document result = parse(format, DecodedText(bytes, encoding).text(), options);
        // In an INI file a masked line with no key has become a comment.
        if (result.values.size() == values || format == Format::ini) {
            return;
        }
    } catch (const Error&) {
        refuse(name_of(format), cause);
    }
    refuse(name_of(format), cause);
}

// A binary file, or a log that two programs have appended to, can hold text in several encodings.
std::string redact_text(const DecodedText& decoded, Encoding encoding, const Options& options) {
    std::string result = decoded.apply(mask_text(decoded.text(), options));
    if (encoding == Encoding::narrow && !decoded.binary()) {
        return result;
    }
    for (const Encoding other : {Encoding::narrow, Encoding::utf16le, Encoding::utf16be}) {
        if (other == encoding) {
            continue;
        }
        const DecodedText again(result, other);
        std::vector<Edit> edits = mask_text(again.text(), options);
        // Read in the wrong encoding, text is noise that a loose pattern would match.
        std::erase_if(edits, [&](const Edit& edit) {
            return std::ranges::any_of(edit.span.of(again.text()),
                                       [](unsigned char byte) { return byte == 0 || byte > 0x7f; });
        });
        result = again.apply(edits);
    }
    return result;
}

std::string redact_plain(std::string_view name, std::string_view bytes, const Options& options) {
    const Encoding encoding = detect_encoding(bytes);
    const DecodedText decoded(bytes, encoding);
    const std::string_view text = decoded.text();

    std::optional<Format> known = options.format ? options.format : format_by_name(name);
    if (!known && !only_patterns(options)) {
        known = options.columns.empty() ? format_by_content(text) : Format::csv;
    }
    if (!known && options.patterns.empty()) {
        throw Error(EBADMSG,
                    "cannot tell the format from the name or the content; "
                    "give the rule format= or pattern=");
    }
    const Format format = known.value_or(Format::text);
    if (format == Format::text) {
        return redact_text(decoded, encoding, options);
    }

    const Scope scope = format == Format::pem ? Scope::everything : scope_for(format, options);
    Document document;
    try {
        if (decoded.binary()) {
            refuse(name_of(format), "it holds binary data, or text in more than one encoding");
        }
        document = parse(format, text, options);
    } catch (const Error&) {
        // Patterns need no structure, and the name alone promised one.
        if (scope == Scope::patterns && !options.format) {
            return redact_text(decoded, encoding, options);
        }
        throw;
    }
    const size_t values = document.values.size();
    const std::vector<Edit> edits = mask_document(text, document, options, scope);
    document = {};
    std::string result = decoded.apply(edits);
    if (!edits.empty()) {
        check_result(format, result, encoding, values, options);
    }
    return result;
}

}  // namespace

Redactor::Redactor(std::span<const Setting> settings,
                   std::span<const std::string_view> callers_keys)
    : options_(std::make_shared<Options>(parse_options(settings, callers_keys))) {}

std::string Redactor::redact(std::string_view name, std::string_view bytes) const {
    check_size(bytes.size());
    if (!is_gzip(bytes)) {
        return redact_plain(name, bytes, *options_);
    }
    const std::string plain = gunzip(bytes);
    if (is_gzip(plain)) {
        refuse("gzip", "it is compressed more than once");
    }
    return gzip(redact_plain(name, plain, *options_));
}

}  // namespace qufs::redact
