// SPDX-License-Identifier: GPL-2.0-only
#include "report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

namespace qufs::bench {
namespace {

using Line = std::vector<std::string>;

bool met(const Target& target) {
    return target.figure <= target.limit;
}

// 1234567 as "1,234,567".
std::string grouped(double value) {
    const long long number = std::llround(value);
    std::string text = std::to_string(std::abs(number));
    for (auto position = std::ssize(text) - 3; position > 0; position -= 3) {
        text.insert(position, 1, ',');
    }
    return number < 0 ? "-" + text : text;
}

std::string heading(const Target& target) {
    return (target.aim ? "Aim: " : "Target: ") + target.text;
}

std::string outcome(const Target& target) {
    const bool whole = target.figure == std::round(target.figure);
    return (whole ? grouped(target.figure) : fmt::format("{:.3f}", target.figure)) +
           (met(target) ? " met" : " MISSED");
}

std::vector<Line> lay_out(const Table& table) {
    std::vector<Line> lines{{""}};
    lines[0].insert(lines[0].end(), table.columns.begin(), table.columns.end());
    for (const Row& row : table.rows) {
        Line line{row.name};
        for (size_t column = 0; column < row.cells.size(); ++column) {
            line.push_back(grouped(row.value(column)));
            if (table.ratios && column > 0 && row.value(0) > 0) {
                line.back() += fmt::format(" ({:.2f}x)", row.ratio(column, 0));
            }
        }
        for (const Target& target : row.targets) {
            Line& head = lines[0];
            const size_t column = std::ranges::find(head, heading(target)) - head.begin();
            if (column == head.size()) {
                head.push_back(heading(target));
            }
            line.resize(std::max(line.size(), column + 1));
            line[column] = outcome(target);
        }
        lines.push_back(line);
    }
    for (Line& line : lines) {
        line.resize(lines[0].size());
    }
    return lines;
}

nlohmann::ordered_json describe(const Table& table, const Row& row) {
    nlohmann::ordered_json json{{"name", row.name}, {"targets", nlohmann::ordered_json::array()}};
    for (size_t column = 0; column < row.cells.size(); ++column) {
        json["values"][table.columns.at(column)] = {{"median", row.value(column)},
                                                    {"samples", row.cells[column]}};
    }
    for (const Target& target : row.targets) {
        json["targets"].push_back({{"kind", target.aim ? "aim" : "target"},
                                   {"text", target.text},
                                   {"figure", target.figure},
                                   {"limit", target.limit},
                                   {"met", met(target)}});
    }
    return json;
}

}  // namespace

double median(Samples samples) {
    std::ranges::sort(samples);
    return (samples.at((samples.size() - 1) / 2) + samples.at(samples.size() / 2)) / 2;
}

double Row::ratio(size_t column, size_t base) const {
    return value(column) == value(base) ? 1 : value(column) / value(base);
}

std::string to_markdown(const Table& table, const std::string& kernel) {
    const std::vector<Line> lines = lay_out(table);
    std::vector<size_t> widths(lines[0].size());
    for (const Line& line : lines) {
        for (size_t column = 0; column < line.size(); ++column) {
            widths[column] = std::max(widths[column], line[column].size());
        }
    }
    std::string text = fmt::format("\n{}, Linux {}: {}\n\n", table.title, kernel, table.unit);
    for (const Line& line : lines) {
        text += fmt::format("| {:<{}} |", line[0], widths[0]);
        std::string rule = fmt::format("|{:-<{}}|", "", widths[0] + 2);
        for (size_t column = 1; column < line.size(); ++column) {
            text += fmt::format(" {:>{}} |", line[column], widths[column]);
            rule += fmt::format("{:->{}}|", ":", widths[column] + 2);
        }
        text += &line == &lines.front() ? "\n" + rule + "\n" : "\n";
    }
    return text;
}

std::string to_json(const Report& report, const std::string& benchmark, const std::string& kernel) {
    nlohmann::ordered_json json{{"benchmark", benchmark}, {"kernel", kernel}};
    for (const Table& table : report) {
        nlohmann::ordered_json entry{{"title", table.title}, {"unit", table.unit}};
        for (const Row& row : table.rows) {
            entry["rows"].push_back(describe(table, row));
        }
        json["tables"].push_back(entry);
    }
    return json.dump(2) + "\n";
}

}  // namespace qufs::bench
