// SPDX-License-Identifier: GPL-2.0-only
// A Keeper on a simulated machine, with no catalog: the test plays ingest.
#pragma once

#include "history/content/keeper.hpp"
#include "simulation/simulated_machine.hpp"
#include "support.hpp"

namespace qufs::test {

struct Rig {
    explicit Rig(SimulatedLower::Options options = {});
    // After a power cut of the other.
    Rig(Rig& before, uint64_t seed);

    // The file as it is now, which is outside any edit.
    [[nodiscard]] history::FileAt now(const std::string& path);
    // Shows the keeper the steps so far, and rescues for the lender if one is given.
    void ingest(const history::Content* newest = nullptr, const history::FileRef& lender = {});
    // Of the file as it is now. Throws if that is lost.
    history::Content capture(const std::string& path, bool borrow,
                             const std::optional<history::Content>& previous = {});

    // The bytes, or "lost: " and the cause.
    [[nodiscard]] std::string read(const history::FileAt& state);
    [[nodiscard]] std::string read(const history::Content& content,
                                   const history::FileRef& lender = {});
    // Likewise, by way of the store.
    [[nodiscard]] std::string recover(const history::FileAt& state);

    SimulatedMachine machine;
    SimulatedModule& module = machine.module;
    SimulatedLower& lower = *machine.lower;
    store::Store store{machine.disk};
    history::Spool spool{machine.directory.spool.get(), {}, machine.hooks().flush};
    history::Keeper keeper{store, spool, lower};
    history::SpoolCursor cursor;
};

// Compares without printing megabytes: "same", the loss, or "wrong bytes".
[[nodiscard]] std::string verdict(const std::string& got, const std::string& wanted);

}  // namespace qufs::test
