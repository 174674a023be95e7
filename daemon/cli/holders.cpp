// SPDX-License-Identifier: GPL-2.0-only
#include "cli/holders.hpp"

#include <fmt/core.h>

#include <array>

#include "cli/render.hpp"
#include "io/path.hpp"
#include "io/time.hpp"

namespace qufs::cli {

Json holders_of(const Client& client, uint64_t offset, uint64_t bytes) {
    const std::string mount = client.mount_point();
    std::array<std::pair<const char*, int64_t>, 3> counts{
        {{"objects", 0}, {"unused_objects", 0}, {"catalog_pages", 0}}};
    Json versions = Json::array();
    client.run_job(
        "store holders", Json::object({{"offset", offset}, {"bytes", bytes}}),
        [&](const Json& step) {
            for (Json version : step["versions"].items()) {
                version.set("path",
                            join_path(mount, std::string_view(version["path"].string()).substr(1)));
                versions.push(std::move(version));
            }
            for (auto& [name, count] : counts) {
                count += step[name].integer();
            }
        });
    Json holders = Json::object({{"offset", offset}, {"bytes", bytes}});
    for (const auto& [name, count] : counts) {
        holders.set(name, count);
    }
    holders.set("versions", std::move(versions));
    return holders;
}

std::string render_holders(const Json& holders) {
    std::vector<Row> rows;
    for (const Json& version : holders["versions"].items()) {
        std::string text = version["time_ns"].is_null()
                               ? "from before history"
                               : "saved " + format_time(version["time_ns"].integer());
        text += version["current"].boolean() ? ", current" : "";
        for (const char* kind : {"snapshots", "clones"}) {
            if (!version[kind].items().empty()) {
                text += fmt::format("; in {} {}", kind, list_of(version[kind]));
            }
        }
        rows.push_back({"  " + shell_word(version["path"].string()), text});
    }
    if (holders["catalog_pages"].integer() != 0) {
        rows.push_back({"  the catalog", "one of its two spare copies"});
    }
    const int64_t first = holders["offset"].integer();
    return fmt::format("Bytes {}-{} of the store hold{}\n", first,
                       first + holders["bytes"].integer() - 1,
                       rows.empty() ? " no version: they are free, or its own structures." : ":") +
           columns(rows);
}

}  // namespace qufs::cli
