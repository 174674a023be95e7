// SPDX-License-Identifier: GPL-2.0-only
// Delimited tables as spreadsheets save them. The delimiter and the header are found from the first
// rows; a row that does not fit the header cannot be matched to columns, and is masked whole.
#include <array>
#include <map>
#include <tuple>

#include "io/text.hpp"
#include "redact/formats/formats.hpp"
#include "redact/options.hpp"

namespace qufs::redact {
namespace {

constexpr size_t sample_rows = 32;
constexpr size_t max_columns = 16384;

struct Cell {
    Span span;
    std::string text;
    size_t verbatim = npos;
};
using Row = std::vector<Cell>;

class RowReader {
  public:
    RowReader(std::string_view text, size_t at, char delimiter)
        : text_(text), at_(at), stops_{delimiter, '\n'} {}

    // Reads the next row that is not blank. Returns false at the end, or with problem() set.
    bool read(Row& row) {
        while (at_ < text_.size() && problem_.empty()) {
            row.clear();
            do {
                row.push_back(read_cell());
                if (row.size() > max_columns) {
                    problem_ = "a row is over the limit of 16384 columns";
                }
            } while (problem_.empty() && at_ < text_.size() && text_[at_++] != '\n');
            const auto filled = [](const Cell& cell) { return !cell.span.empty(); };
            if (problem_.empty() && std::ranges::any_of(row, filled)) {
                return true;
            }
        }
        return false;
    }

    [[nodiscard]] std::string_view problem() const { return problem_; }
    [[nodiscard]] size_t position() const { return at_; }

  private:
    Cell read_cell() {
        const size_t begin = skip(text_, at_, " ");
        if (begin == text_.size() || text_[begin] != '"') {
            at_ = until(text_, begin, stops_);
            const Span span = trimmed(text_, {begin, at_});
            return {span, std::string(span.of(text_)), span.begin};
        }
        Cell cell{{begin, begin}, {}, begin + 1};
        for (size_t at = begin + 1; cell.span.empty();) {
            const size_t quote = text_.find('"', at);
            if (quote == npos) {
                problem_ = "a quote is never closed";
                return cell;
            }
            cell.text += Span{at, quote}.of(text_);
            at = quote + 2;
            if (text_.substr(quote).starts_with("\"\"")) {
                cell.text += '"';
                cell.verbatim = npos;
            } else {
                cell.span.end = quote + 1;
            }
        }
        at_ = skip(text_, cell.span.end, " ");
        if (until(text_, at_, stops_) != at_) {
            problem_ = "text follows a closing quote";
        }
        return cell;
    }

    std::string_view text_;
    size_t at_;
    std::string stops_;
    std::string_view problem_;
};

// How the first rows read with one delimiter.
struct Layout {
    char delimiter = ',';
    Row header{};
    size_t header_row = npos;
    bool named = false;  // the header holds a name from the settings
    size_t width = 0;
    size_t fitting_rows = 0;
    bool broken = false;

    // A broken table must be refused, not read as a single column with some other delimiter.
    [[nodiscard]] auto merit() const {
        return std::tuple(width > 1, width <= 1 && broken, named, fitting_rows);
    }
};

bool holds_name(const Row& row, const Options& options) {
    return std::ranges::any_of(row, [&](const Cell& cell) {
        const std::string_view name = trim(cell.text);
        return options.keys.matches(name) || options.keep.matches(name) ||
               std::ranges::any_of(options.columns,
                                   [&](auto& it) { return it.name.matches(name); });
    });
}

bool is_usual_heading(std::string_view word) {
    constexpr auto usual = std::to_array<std::string_view>(
        {"id", "name", "user", "username", "login", "email", "password", "token", "key", "url",
         "date", "amount", "account", "address", "phone", "description", "type", "value"});
    return std::ranges::find(usual, word) != usual.end();
}

// A first row is shown unasked only if it is all words, and familiar as a header. One cell such as
// "password" or "my-token" is not enough, for it could be a poor password.
bool looks_like_header(const Row& row) {
    size_t evidence = 0;
    for (const Cell& cell : row) {
        const std::string name = ascii_lower(trim(cell.text));
        if (until(name, 0, "0123456789@:=+!$&*\n") < name.size()) {
            return false;
        }
        if (is_usual_heading(name) && name != "password") {
            evidence += 2;
        } else if (std::ranges::any_of(split(name, " _-."), is_usual_heading)) {
            ++evidence;
        }
    }
    return evidence >= 2;
}

// A title above the header is narrower than the table, or padded with empty cells.
bool fills(const Row& row, size_t width) {
    const auto empty = static_cast<size_t>(
        std::ranges::count_if(row, [](const Cell& cell) { return cell.text.empty(); }));
    return row.size() == width && empty * 2 < width;
}

void find_header(const std::vector<Row>& rows, const Options& options, Layout& layout) {
    const auto first = [&](auto predicate) { return std::ranges::find_if(rows, predicate); };
    const auto full = [&](const Row& row) { return fills(row, layout.width); };
    const auto named = [&](const Row& row) { return holds_name(row, options); };

    auto header = first([&](const Row& row) { return full(row) && named(row); });
    header = header != rows.end() ? header : first(named);
    layout.named = header != rows.end();
    if (!layout.named) {
        header = first(full);
        if (header == rows.end() || !options.header.value_or(looks_like_header(*header))) {
            return;
        }
    }
    layout.header = *header;
    layout.header_row = header - rows.begin();
    layout.width = header->size();
}

Layout try_delimiter(std::string_view text, size_t start, char delimiter, const Options& options) {
    Layout layout{delimiter};
    RowReader reader(text, start, delimiter);
    std::vector<Row> rows;
    std::map<size_t, size_t> widths;
    for (Row row; rows.size() < sample_rows && reader.read(row);) {
        rows.push_back(row);
        if (const size_t count = ++widths[row.size()];
            std::pair(row.size() > 1, count) > std::pair(layout.width > 1, layout.fitting_rows)) {
            layout.fitting_rows = count;
            layout.width = row.size();
        }
    }
    layout.broken = !reader.problem().empty();
    if (options.header != false) {
        find_header(rows, options, layout);
    }
    layout.fitting_rows = widths[layout.width];
    return layout;
}

// One node for each column.
std::vector<NodeId> add_columns(Document& document, const Layout& layout, const Options& options) {
    std::vector<NodeId> nodes;
    for (size_t index = 0; index < layout.width; ++index) {
        // Each has a parent to itself, so that a cell under "name" is no label for the table.
        const std::string_view name = layout.header.empty() ? "" : trim(layout.header[index].text);
        nodes.push_back(document.add_node(document.add_node(root_node, ""), name));
    }
    // Without a header, any column could be one that keys= names.
    if (layout.header.empty() && !options.keys.empty()) {
        for (const NodeId node : nodes) {
            document.nodes[node].verdict = Verdict::mask;
        }
    }
    for (const Column& column : options.columns) {
        bool found = false;
        for (size_t index = 0; index < nodes.size(); ++index) {
            Node& node = document.nodes[nodes[index]];
            if (column.number == index + 1 || column.name.matches(node.name)) {
                node.verdict = Verdict::mask;
                found = true;
            }
        }
        if (!found && !nodes.empty()) {
            refuse("csv", "it has no column " + quote(column.given));
        }
    }
    return nodes;
}

}  // namespace

Document parse_csv(std::string_view text, const Options& options) {
    // In a tie the comma loses, since it also marks decimals.
    std::string delimiters = options.delimiter ? std::string{*options.delimiter} : "\t;|,";
    size_t start = 0;
    if (line_end(text, 0) == 5 && ascii_lower(text.substr(0, 4)) == "sep=" &&
        std::string_view("\t;|,:").find(text[4]) != npos) {
        delimiters = text.substr(4, 1);  // Excel's hint
        start = 5;
    }
    Layout layout = try_delimiter(text, start, delimiters.front(), options);
    for (const char delimiter : delimiters.substr(1)) {
        Layout other = try_delimiter(text, start, delimiter, options);
        if (other.merit() > layout.merit()) {
            layout = std::move(other);
        }
    }

    Document document;
    const std::vector<NodeId> columns = add_columns(document, layout, options);
    RowReader reader(text, start, layout.delimiter);
    Row row;
    for (size_t number = 0; reader.read(row); ++number) {
        const bool title = layout.header_row != npos && number < layout.header_row;
        const bool fits = !title && row.size() == columns.size();
        for (size_t index = 0; index < row.size(); ++index) {
            const Cell& cell = row[index];
            if (title && cell.span.empty()) {
                continue;
            }
            Value& value =
                document.add_value(fits ? columns[index] : root_node, cell.span, cell.text);
            value.verbatim = cell.verbatim;
            if (!fits || number == layout.header_row) {
                value.verdict = fits ? Verdict::keep : Verdict::mask;
            }
        }
    }
    if (!reader.problem().empty()) {
        refuse_at("csv", text, reader.position(), reader.problem());
    }
    return document;
}

}  // namespace qufs::redact
