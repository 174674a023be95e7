// SPDX-License-Identifier: GPL-2.0-only
#include "fingerprint.hpp"

#include <fmt/format.h>

#include <catch2/catch.hpp>
#include <fstream>

namespace qufs::test {
namespace {

using iron::Outcome;

constexpr std::array kFailureNames{"read error", "corruption", "write error",
                                   "lost write", "torn write", "misdirected write"};

void check_allowed(const iron::Response& response, const Result& result) {
    CHECK((response.retries > 0 || !result.outcomes.contains(Outcome::retried)));
    CHECK((response.redundancy || !result.outcomes.contains(Outcome::rebuilt)));
    CHECK((response.repair || !result.outcomes.contains(Outcome::repaired)));
    CHECK((response.remap || !result.outcomes.contains(Outcome::remapped)));
    CHECK((response.stop || !result.outcomes.contains(Outcome::stopped)));
}

// The gravest thing that happened, as the manual spells it.
char letter_of(const Result& result) {
    if (result.has_lost || result.has_failed) {
        return result.has_lost ? 'L' : 'E';
    }
    return result.outcomes.empty()
               ? '.'
               : std::string_view("tbrmps").at(static_cast<size_t>(*result.outcomes.rbegin()));
}

}  // namespace

void Fingerprint::take(const iron::Response& response, const Scenario& scenario,
                       const Judge& judge) {
    Injector survey;
    REQUIRE(letter_of(scenario(survey)) == '.');
    for (const auto& [block_class, is_read] : survey.seen) {
        for (const Failure failure : kFailures) {
            for (const bool is_permanent : {false, true}) {
                if (is_of_reads(failure) != is_read) {
                    continue;
                }
                const Injection injection{block_class, failure, is_permanent};
                INFO((is_permanent ? "a permanent " : "a transient ")
                     << kFailureNames.at(static_cast<size_t>(failure)) << " in "
                     << name_of(block_class));
                Injector injector;
                injector.injection = injection;
                const Result result = scenario(injector);
                CHECK(injector.has_fired);
                check_allowed(response, result);
                judge(injection, result);
                ++scenarios_;
                cells_[block_class][{failure, is_permanent}].insert(letter_of(result));
            }
        }
    }
}

std::string Fingerprint::undocumented_rows() const {
    std::ifstream file(QUFS_SOURCE_DIRECTORY "/docs/integrity.md");
    const std::string manual(std::istreambuf_iterator<char>(file), {});
    std::string missing;
    for (auto [block_class, cells] : cells_) {
        std::string row = fmt::format("| `{}` |", name_of(block_class));
        for (const Failure failure : kFailures) {
            row += cells.contains({failure, false})
                       ? fmt::format(" `{}` / `{}` |", fmt::join(cells[{failure, false}], ""),
                                     fmt::join(cells[{failure, true}], ""))
                       : " |";
        }
        missing += manual.find(row) == std::string::npos ? row + "\n" : "";
    }
    return missing;
}

iron::Table table_of(const iron::Response& response) {
    iron::Table table;
    table.fill(response);
    return table;
}

std::shared_ptr<iron::GuardedDisk> guard_of(std::shared_ptr<Disk> disk,
                                            const iron::Response& response, Result& result) {
    const auto handler = std::make_shared<iron::Handler>(
        [&result](const iron::Fault& fault) { result.outcomes.insert(fault.outcome); });
    handler->configure(table_of(response));
    return std::make_shared<iron::GuardedDisk>(std::move(disk), handler, Access::read_write);
}

bool fails(Injector& injector, const std::function<void()>& operation) {
    bool has_failed = false;
    injector.is_armed = true;
    try {
        operation();
    } catch (const Error&) {
        has_failed = true;
    }
    injector.is_armed = false;
    return has_failed;
}

}  // namespace qufs::test
