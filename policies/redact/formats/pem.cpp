// SPDX-License-Identifier: GPL-2.0-only
// PEM files. Only blocks known to be public are shown. Text outside the blocks is masked too, for
// `openssl rsa -text` prints the private numbers there.
#include <array>

#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

constexpr auto public_labels = std::to_array<std::string_view>(
    {"certificate", "trusted certificate", "x509 certificate", "certificate request",
     "new certificate request", "x509 crl", "public key", "rsa public key", "dh parameters",
     "dsa parameters", "ec parameters", "pgp public key block"});

// "REDACTED" in base64, so that the block still decodes.
constexpr std::string_view masked_body = "UkVEQUNURUQ=";

// The label of a line "-----BEGIN LABEL-----" or "-----END LABEL-----", or nothing.
std::string label_of(std::string_view line, std::string_view opening) {
    constexpr std::string_view dashes = "-----";
    if (line.size() <= opening.size() + dashes.size() || !line.ends_with(dashes) ||
        ascii_lower(line.substr(0, opening.size())) != opening) {
        return {};
    }
    return ascii_lower(Span{opening.size(), line.size() - dashes.size()}.of(line));
}

Value* add(Document& document, std::string_view text, Span span, Verdict verdict) {
    span = trimmed(text, span, " \t\n");
    if (span.empty()) {
        return nullptr;
    }
    Value& value = document.add_value(root_node, span, span.of(text));
    value.verdict = verdict;
    return &value;
}

}  // namespace

Document parse_pem(std::string_view text) {
    Document document;
    std::string open;
    size_t start = 0;  // of the text since the last BEGIN or END line
    for (size_t at = 0; at < text.size(); at = line_end(text, at) + 1) {
        const Span line = trimmed(text, {at, line_end(text, at)});
        const std::string begins = label_of(line.of(text), "-----begin ");
        const std::string ends = label_of(line.of(text), "-----end ");
        if (begins.empty() && ends.empty()) {
            continue;
        }
        if (ends != open) {
            refuse_at("pem", text, at, "BEGIN and END lines do not pair up");
        }
        const Span body{start, at};
        const bool shown = std::ranges::find(public_labels, open) != public_labels.end() &&
                           body.of(text).find("-----") == npos;
        Value* value = add(document, text, body, shown ? Verdict::keep : Verdict::mask);
        if (value != nullptr && !open.empty()) {
            value->stand_in = masked_body;
        }
        open = begins;
        start = line.end;
    }
    if (!open.empty()) {
        refuse_at("pem", text, start, "a block has no END line");
    }
    if (add(document, text, {start, text.size()}, Verdict::mask) != nullptr && start == 0) {
        refuse("pem", "it has no BEGIN line");
    }
    return document;
}

}  // namespace qufs::redact
