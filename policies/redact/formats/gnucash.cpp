// SPDX-License-Identifier: GPL-2.0-only
// GnuCash rejects a book whose identifiers, types, dates or amounts are malformed. What it needs is
// listed here; names, notes and whatever else is not listed are masked.
#include <array>

#include "redact/formats/formats.hpp"

namespace qufs::redact {
namespace {

constexpr auto structural_names = std::to_array<std::string_view>({
    "type",
    "version",
    "cd:type",
    "gnc:count-data",
    "gdate",
    "ts:date",
    "ts:ns",
    "act:type",
    "act:commodity-scu",
    "act:currency-scu",
    "act:security-scu",
    "cmdty:space",
    "cmdty:id",
    "cmdty:fraction",
    "cmdty:quote_source",
    "price:source",
    "price:type",
    "split:reconciled-state",
    "bgt:num-periods",
    "recurrence:mult",
    "recurrence:period_type",
    "recurrence:weekend_adj",
    "sx:enabled",
    "sx:autoCreate",
    "sx:autoCreateNotify",
    "owner:type",
    "tte:type",
    "cust:taxincluded",
    "vendor:taxincluded",
    "entry:i-disc-type",
    "entry:i-disc-how",
    "entry:b-pay",
});

bool is_integer(std::string_view text) {
    const size_t first = text.starts_with('-') ? 1 : 0;
    return first < text.size() && skip(text, first, "0123456789") == text.size();
}

bool is_fraction(std::string_view text) {
    const size_t slash = text.find('/');
    return slash != npos && is_integer(text.substr(0, slash)) && is_integer(text.substr(slash + 1));
}

}  // namespace

void mark_gnucash_structure(Document& book) {
    std::vector<std::string_view> types(book.nodes.size());
    // An importer's slots use words from the transactions as their keys.
    std::vector<bool> imported(book.nodes.size());
    const auto in_importer = [&](NodeId id) {
        while (id != root_node && !imported[id]) {
            id = book.nodes[id].parent;
        }
        return id != root_node;
    };

    for (Value& value : book.values) {
        const Node& node = book.nodes[value.node];
        if (node.name == "type") {
            types[node.parent] = value.text;
        } else if (node.name == "slot:key" && value.text.starts_with("import-map")) {
            imported[node.parent] = true;
        }
        if (std::ranges::find(structural_names, node.name) != structural_names.end() ||
            types[value.node] == "guid" || (node.name == "slot:key" && !in_importer(value.node))) {
            value.verdict = Verdict::keep;
        } else if (types[value.node] == "string") {
            continue;
        } else if (is_fraction(value.text)) {
            value.stand_in = node.name == "price:value" ? "1/1" : "0/1";
        } else if (is_integer(value.text) || types[value.node] == "double") {
            value.stand_in = "0";
        }
    }
}

}  // namespace qufs::redact
