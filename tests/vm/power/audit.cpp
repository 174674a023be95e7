// SPDX-License-Identifier: GPL-2.0-only
#include "audit.hpp"

#include <fmt/core.h>

#include <set>

#include "io/error.hpp"
#include "support/io.hpp"
#include "support/past.hpp"

namespace qufs::test {
namespace {

using Prints = std::map<std::string, std::set<Print>>;  // by name

std::int64_t last_sync(const Boot& boot) {
    std::int64_t time_ns = 0;
    for (const Line& line : boot.lines) {
        time_ns = line.event == Event::synced ? line.time_ns : time_ns;
    }
    return time_ns;
}

void expect(bool right, const Line& line, const Print& actual, std::string_view claim) {
    if (right) {
        record_success();
    } else {
        record_failure(fmt::format("{}: {} was {} ({} at {}), but gives {}", claim, line.name,
                                   line.print, static_cast<char>(line.event), line.time_ns,
                                   actual));
    }
}

class Auditor {
  public:
    Auditor(Path mount, std::span<const Boot> boots) : mount_(std::move(mount)) {
        for (const Boot& boot : boots) {
            for (const Line& line : boot.lines) {
                ever_[line.name].insert(line.print);
                filled_ns_ = line.event == Event::filled ? line.time_ns : filled_ns_;
            }
        }
        for (const Line& line : boots.back().lines) {
            read_versions(line);
        }
    }

    // Earlier audits saw every line of an old boot, so a sample of those will do.
    void check_past(const Boot& boot, bool all_strict, std::size_t stride) {
        const std::int64_t synced = last_sync(boot);
        for (std::size_t index = 0; index < boot.lines.size(); ++index) {
            const Line& line = boot.lines[index];
            if (line.time_ns < filled_ns_) {
                if (line.event == Event::made && index % stride == 0) {
                    check_thinned(line);
                }
                continue;
            }
            if (line.event == Event::made && line.time_ns < synced && line.print != kAbsent) {
                expect(versions_[line.name].contains(line.print), line, "no such version",
                       "a synced edit is a version");
            }
            if ((line.event == Event::made || line.event == Event::found) && index % stride == 0) {
                check_line(line, line.time_ns < synced, all_strict);
            }
        }
    }

    void check_snapshots(const Boot& boot) {
        std::map<std::string, Line> files;
        for (const Line& line : boot.lines) {
            if (line.event == Event::found || line.event == Event::made) {
                files[line.name] = line;
            } else if (line.event == Event::snapshot) {
                ++snapshot_count_;
                for (const auto& [name, file] : files) {
                    const Print actual = read_print(mount_ / (".quFile.snap-" + line.print) / name);
                    expect(actual == file.print, file, actual,
                           "snapshot " + line.print + " is exact");
                }
            }
        }
    }

    static void check_present(const Boot& before, const Boot& now) {
        std::map<std::string, Line> last;
        for (const Line& line : before.lines) {
            last[line.name] = line;
        }
        const std::int64_t synced = last_sync(before);
        for (const Line& found : now.lines) {
            if (const Line& line = last.at(found.name);
                line.time_ns < synced && line.event != Event::intended) {
                expect(found.print == line.print, line, found.print, "a synced file is whole");
            }
        }
    }

    void report() const {
        fmt::print("{} versions, {} lost; {} snapshots, {} synced and {} other states checked\n",
                   version_count_, lost_count_, snapshot_count_, synced_count_, other_count_);
    }

  private:
    void read_versions(const Line& found) {
        const Path file = mount_ / found.name;
        for (std::size_t number = 1;; ++number, ++version_count_) {
            const Print print = read_print(version_path(file, number));
            if (print == kAbsent) {
                return;
            }
            lost_count_ += print == kUnreadable ? 1 : 0;
            expect(is_possible(found.name, print), found, print,
                   fmt::format("version {} has bytes that the file had", number));
            versions_[found.name].insert(print);
        }
    }

    bool is_possible(const std::string& name, const Print& print) {
        return print == kUnreadable || ever_[name].contains(print);
    }

    void check_line(const Line& line, bool synced, bool all_strict) {
        const Print actual = read_print(view_at(mount_, line.time_ns) / line.name);
        ++(synced ? synced_count_ : other_count_);
        if (!synced) {
            expect(is_possible(line.name, actual), line, actual, "a view has bytes that were");
        } else if (line.event == Event::made || all_strict) {
            expect(actual == line.print, line, actual, "a synced state is whole");
        } else {
            expect(actual == line.print || actual == kUnreadable, line, actual,
                   "a state that was never stored is right or lost");
        }
    }

    // A full disk may have merged the state with an earlier one, or given it up.
    void check_thinned(const Line& line) {
        try {
            const Print actual = read_print(view_at(mount_, line.time_ns) / line.name);
            ++other_count_;
            expect(actual == kAbsent || is_possible(line.name, actual), line, actual,
                   "a thinned view has bytes that were");
        } catch (const Error& error) {
            if (error.code() != ENODATA) {
                throw;
            }
        }
    }

    Path mount_;
    Prints ever_;
    Prints versions_;
    std::int64_t filled_ns_ = 0;
    std::size_t version_count_ = 0;
    std::size_t lost_count_ = 0;
    std::size_t snapshot_count_ = 0;
    std::size_t synced_count_ = 0;
    std::size_t other_count_ = 0;
};

}  // namespace

void audit(const Path& mount, std::span<const Boot> boots) {
    const std::span<const Boot> past = boots.first(boots.size() - 1);
    const bool all_strict = std::ranges::all_of(past, &Boot::strict);
    Auditor auditor(mount, boots);
    for (const Boot& boot : past) {
        auditor.check_past(boot, all_strict, &boot == &past.back() ? 1 : 5);
        auditor.check_snapshots(boot);
    }
    Auditor::check_present(past.back(), boots.back());
    auditor.report();
}

}  // namespace qufs::test
