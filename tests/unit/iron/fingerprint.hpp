// SPDX-License-Identifier: GPL-2.0-only
// Runs each failure against each class of block that an operation touches, and keeps the matrix of
// what came of it.
#pragma once

#include "faulty_disk.hpp"
#include "iron/guarded_disk.hpp"
#include "noise.hpp"

namespace qufs::test {

struct Result {
    bool has_failed = false;  // the operation
    bool has_lost = false;    // afterwards, something that was stored before it cannot be read
    std::set<iron::Outcome> outcomes;
};

class Fingerprint {
  public:
    // Prepares, arms the injector for its operation, and asserts that no byte is then wrong.
    using Scenario = std::function<Result(Injector&)>;
    using Judge = std::function<void(const Injection&, const Result&)>;

    void take(const iron::Response& response, const Scenario& scenario, const Judge& judge);

    [[nodiscard]] size_t scenarios() const { return scenarios_; }
    // Those that docs/integrity.md lacks.
    [[nodiscard]] std::string undocumented_rows() const;

  private:
    size_t scenarios_ = 0;
    std::map<BlockClass, std::map<std::pair<Failure, bool>, std::set<char>>> cells_;
};

[[nodiscard]] iron::Table table_of(const iron::Response& response);
// Under that table, with the outcomes going to the result.
[[nodiscard]] std::shared_ptr<iron::GuardedDisk> guard_of(std::shared_ptr<Disk> disk,
                                                          const iron::Response& response,
                                                          Result& result);

// Runs the operation with the injector armed, and returns whether it threw Error.
[[nodiscard]] bool fails(Injector& injector, const std::function<void()>& operation);

}  // namespace qufs::test
