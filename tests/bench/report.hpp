// SPDX-License-Identifier: GPL-2.0-only
// Results, as Markdown tables for people and as JSON for programs.
#pragma once

#include <string>
#include <vector>

namespace qufs::bench {

using Samples = std::vector<double>;

[[nodiscard]] double median(Samples samples);

// Met if the figure is at most the limit, with no allowance for noise.
struct Target {
    std::string text;  // heads a column, which the rows with the same text share
    double figure;
    double limit;
    bool aim = false;  // wished for, and not promised
};

struct Row {
    std::string name;
    std::vector<Samples> cells;  // one for each column
    std::vector<Target> targets{};

    [[nodiscard]] double value(size_t column) const { return median(cells.at(column)); }
    // 1 if both are 0.
    [[nodiscard]] double ratio(size_t column, size_t base) const;
};

struct Table {
    std::string title;
    std::string unit;
    std::vector<std::string> columns;
    std::vector<Row> rows{};
    bool ratios = true;  // show each later column as a multiple of the first, too
};

using Report = std::vector<Table>;

[[nodiscard]] std::string to_markdown(const Table& table, const std::string& kernel);
[[nodiscard]] std::string to_json(const Report& report, const std::string& benchmark,
                                  const std::string& kernel);

}  // namespace qufs::bench
