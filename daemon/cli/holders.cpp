// SPDX-License-Identifier: GPL-2.0-only
#include "cli/holders.hpp"

#include <fmt/core.h>

#include <array>

#include "cli/base/render.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/time.hpp"

namespace qufs::cli {
namespace {

void print(std::string_view text) {
    write_all(STDOUT_FILENO, text, "standard output");
}

Row row_of(const Json& version) {
    std::string text = version["time_ns"].is_null()
                           ? "from before history"
                           : "saved " + format_time(version["time_ns"].integer());
    text += version["current"].boolean() ? ", current" : "";
    for (const char* kind : {"snapshots", "clones"}) {
        if (!version[kind].items().empty()) {
            text += fmt::format("; in {} {}", kind, list_of(version[kind]));
        }
    }
    return {"  " + shell_word(version["path"].string()), text};
}

// One range's part of the output. It is whole once it is finished, whatever has failed.
class Printer {
  public:
    Printer(const Client& client, StoreRange range, bool is_json)
        : mount_(client.mount_point()), range_(range), is_json_(is_json) {
        if (is_json_) {
            print(fmt::format(R"({{"offset": {}, "bytes": {}, "versions": [)", range.offset,
                              range.bytes));
        }
    }

    void add(const Json& step) {
        std::string lines;
        std::vector<Row> rows;
        for (Json version : step["versions"].items()) {
            version.set("path",
                        join_path(mount_, std::string_view(version["path"].string()).substr(1)));
            if (is_json_) {
                lines += (std::exchange(has_printed_, true) ? ",\n" : "\n") + version.compact();
            } else {
                rows.push_back(row_of(version));
            }
        }
        for (auto& [name, count] : counts_) {
            count += step[name].integer();
        }
        is_json_ ? print(lines) : print_rows(rows);
    }

    void finish(bool is_complete) {
        if (is_json_) {
            std::string text = "]";
            for (const auto& [name, count] : counts_) {
                text += fmt::format(R"(, "{}": {})", name, count);
            }
            print(text + "}");
        } else if (counts_.back().second != 0) {
            print_rows({{"  the catalog", "one of its two spare copies"}});
        } else if (is_complete && !has_printed_) {
            print(heading() + " no version: they are free, or its own structures.\n");
        }
    }

  private:
    [[nodiscard]] std::string heading() const {
        return fmt::format("Bytes {}-{} of the store hold", range_.offset,
                           range_.offset + range_.bytes - 1);
    }

    void print_rows(const std::vector<Row>& rows) {
        if (!rows.empty()) {
            print((std::exchange(has_printed_, true) ? "" : heading() + ":\n") + columns(rows));
        }
    }

    std::string mount_;
    StoreRange range_;
    bool is_json_;
    bool has_printed_ = false;
    std::array<std::pair<const char*, int64_t>, 3> counts_{
        {{"objects", 0}, {"unused_objects", 0}, {"catalog_pages", 0}}};
};

}  // namespace

Json print_with_holders(const Invocation& invocation, const Client& client, const Json& result,
                        const std::string& text, std::span<const StoreRange> ranges) {
    const bool is_json = invocation.has("--json");
    const std::string document = with_schema(result);
    print(is_json ? document.substr(0, document.rfind("\n}")) + ",\n  \"store\": [" : text);
    Json rest = already_printed();
    for (size_t index = 0; index < ranges.size() && !rest.has("error"); ++index) {
        print(is_json && index > 0 ? ", " : "");
        Printer printer(client, ranges[index], is_json);
        try {
            client.run_job(
                "store holders",
                Json::object({{"offset", ranges[index].offset}, {"bytes", ranges[index].bytes}}),
                [&](const Json& step) { printer.add(step); });
        } catch (const Error& error) {
            add_error(rest, error);
        }
        printer.finish(!rest.has("error"));
    }
    if (is_json) {
        print(rest.has("error") ? "],\n  \"error\": " + rest["error"].compact() + "\n}\n"
                                : "]\n}\n");
    }
    return rest;
}

}  // namespace qufs::cli
