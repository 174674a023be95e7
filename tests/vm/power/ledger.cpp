// SPDX-License-Identifier: GPL-2.0-only
#include "ledger.hpp"

#include <fmt/core.h>

#include <sstream>

#include "io/file.hpp"
#include "support/io.hpp"

namespace qufs::test {

Print print_of(std::uint64_t size, std::string_view head) {
    return fmt::format("{}#{:016x}", size, std::hash<std::string_view>{}(head));
}

Print read_print(const Path& path) {
    try {
        const Fd file = open_file(path, O_RDONLY);
        const std::uint64_t size = status_of(file).stx_size;
        std::string head;
        while (head.size() < std::min(size, kEndBytes)) {
            const std::string more = read_at(file, std::ssize(head), kEndBytes - head.size());
            if (more.empty()) {
                throw Error(EBADMSG, path.native() + " ends before its size");
            }
            head += more;
        }
        return print_of(size, head);
    } catch (const Error& error) {
        if (error.code() != ENOENT && error.code() != EIO) {
            throw;
        }
        return error.code() == ENOENT ? kAbsent : kUnreadable;
    }
}

Ledger::Ledger(const Path& directory, std::uint64_t boot, std::string_view writer)
    : file_(open_file(directory / fmt::format("ledger-{}-{}", boot, writer),
                      O_WRONLY | O_CREAT | O_EXCL)) {}

void Ledger::add(const Line& line) const {
    write_all(file_.get(),
              fmt::format("{} {} {} {}\n", static_cast<char>(line.event), line.time_ns, line.name,
                          line.print),
              "a ledger");
}

std::vector<Line> read_ledgers(const Path& directory, std::uint64_t boot) {
    std::vector<Line> lines;
    for (const std::string& name : list_names(directory)) {
        if (!name.starts_with(fmt::format("ledger-{}-", boot))) {
            continue;
        }
        std::istringstream text(read_file(directory / name));
        Line line;
        for (char event = 0; text >> event >> line.time_ns >> line.name >> line.print;) {
            line.event = static_cast<Event>(event);
            lines.push_back(line);
        }
    }
    std::ranges::stable_sort(lines, {}, &Line::time_ns);
    return lines;
}

}  // namespace qufs::test
