// SPDX-License-Identifier: GPL-2.0-only
// The failure-policy fingerprint of history: the store, its parity, the index and the free logs.
#include <catch2/catch.hpp>

#include "fingerprint.hpp"
#include "freelog/free_log.hpp"
#include "simulation/simulated_machine.hpp"
#include "store/store.hpp"

namespace qufs::test {
namespace {

using history::History;
using iron::Outcome;

const std::map<std::string, std::string> kFiles{{"/small", noise(1, 3000)},
                                                {"/large", noise(2, 150'000)}};

template <typename Report>
void finish(const history::Steps<Report>& step) {
    while (!step().done) {
    }
}

// Has old versions of kFiles in the snapshot "old", and others that only "doomed" holds.
class Rig {
  public:
    Rig(Injector& injector, const iron::Response& response, bool has_parity)
        : store_(std::make_shared<FaultyDisk>(machine_.disk, injector, "store")) {
        for (size_t index = 0; index < ledgers_.size(); ++index) {
            ledgers_.at(index) =
                std::make_shared<FaultyDisk>(machine_.ledgers.at(index), injector, "ledger");
        }
        if (has_parity) {
            parity_ =
                std::make_shared<FaultyDisk>(std::make_shared<SimulatedDisk>(), injector, "parity");
        }
        handler_->configure(table_of(response));

        open();
        for (const auto& [path, bytes] : kFiles) {
            machine_.module.save(path, bytes);
        }
        history_->create_snapshot("old");
        save(3);
        history_->create_snapshot("doomed");
        save(5);
        seal();
    }

    void open() { open_for(Access::read_write); }

    void open_for(Access access) {
        history_.reset();
        history::Parts parts = machine_.parts();
        parts.disk = store_;
        parts.ledgers = {ledgers_[0], ledgers_[1], ledgers_[2]};
        history::guard_disks(parts, handler_, access, parity_);
        history_ = std::make_unique<History>(std::move(parts), access, history::Settings{},
                                             machine_.hooks(), machine_.log);
        machine_.module.guard(history_->guard_ns());
        if (!machine_.module.mounted()) {
            machine_.module.mount(history_->next_position());
        }
    }

    void save(uint64_t seed) {
        for (const auto& [path, bytes] : kFiles) {
            machine_.module.save(path, noise(seed++, bytes.size()));
        }
        machine_.sync(*history_);
    }

    void seal() {
        while (history_->seal({})) {
        }
    }

    void save_and_seal() {
        save(7);
        seal();
    }

    void read() {
        for (const auto& [path, bytes] : kFiles) {
            const auto trail = history_->trail(path, {history_->snapshot("old").moment});
            const bool is_right = read_entry(*history_, trail.back()) == bytes;
            CHECK(is_right);
        }
    }

    void free() {
        history_->delete_snapshot("doomed");
        history::Settings settings;
        settings.keep_all = {};
        history_->configure(settings);
        history_->give_way(uint64_t{1} << 30);
        drain(*history_);
        machine_.sync(*history_);
    }

    void forget() {
        machine_.module.save("/secret", noise(9, 5000));
        machine_.module.save("/secret", "");
        machine_.sync(*history_);
        finish(history_->forget("/secret", false));
    }

    void scrub() { finish(history_->scrub(0)); }

    void find_owners() {
        open();
        finish(history_->holders({0, store_->end()}));
    }

    Result judge(Injector& injector, void (Rig::*operation)()) {
        result_.has_failed = fails(injector, [&] { (this->*operation)(); });
        // A disk that takes no writes may still be read, as `qufs export` does.
        result_.has_lost = std::ranges::all_of(std::array{Access::read_write, Access::read_only},
                                               [&](Access access) {
                                                   return iron::failures_of(0, [&] {
                                                              open_for(access);
                                                              read();
                                                          }) > 0;
                                               });
        return result_;
    }

  private:
    SimulatedMachine machine_;
    Result result_;
    std::shared_ptr<iron::Handler> handler_ = std::make_shared<iron::Handler>(
        [this](const iron::Fault& fault) { result_.outcomes.insert(fault.outcome); });
    std::shared_ptr<FaultyDisk> store_;
    std::shared_ptr<FaultyDisk> parity_;
    std::array<std::shared_ptr<FaultyDisk>, 3> ledgers_;
    std::unique_ptr<History> history_;
};

// History cuts files into small objects, so large ones and new regions are put to the store itself.
Result put_large_object(Injector& injector, const iron::Response& response, bool has_parity) {
    Result result;
    const auto disk = [&](const char* name) {
        return std::make_shared<FaultyDisk>(std::make_shared<SimulatedDisk>(), injector, name);
    };
    const auto guard = guard_of(disk("store"), response, result);
    guard->set_parity([&] { return has_parity ? disk("parity") : nullptr; });
    store::Store store(guard);
    const std::string bytes = noise(1, store::kObjectBytesMax);
    result.has_failed = fails(injector, [&] {
        const store::Name name = store.put(store::Kind::chunk, bytes).name;
        store.sync();
        while (guard->seal(store.space().end_bytes, std::chrono::steady_clock::now())) {
        }
        const bool is_right = store.get(name) == bytes;
        CHECK(is_right);
    });
    return result;
}

// Only a long log leaves the catalog. History counts again when it is told that entries are lost.
Result sort_free_log(Injector& injector, const iron::Response& response, bool /*has_parity*/) {
    Result result;
    const auto disk =
        std::make_shared<FaultyDisk>(std::make_shared<SimulatedDisk>(), injector, "log");
    freelog::FreeLog log(guard_of(disk, response, result), "", {.chunk_entries = 8});
    result.has_failed = fails(injector, [&] {
        constexpr uint64_t kEntries = 50;
        for (uint64_t number = 0; number < kEntries; ++number) {
            log.append({.address = ~number, .name = {}, .holder = number});
        }
        uint64_t taken = 0;
        while (log.size() > 0) {
            for (const freelog::Entry& entry : log.take(kEntries)) {
                CHECK(entry.address == ~entry.holder);
                ++taken;
            }
        }
        CHECK(taken + log.take_lost() == kEntries);
        if (taken < kEntries) {
            throw Error(EIO, "entries are lost");
        }
    });
    return result;
}

Fingerprint take(const iron::Response& response, bool has_parity, const Fingerprint::Judge& judge) {
    const std::map<std::string, void (Rig::*)()> operations{
        {"open", &Rig::open},           {"save", &Rig::save_and_seal}, {"read", &Rig::read},
        {"free", &Rig::free},           {"forget", &Rig::forget},      {"scrub", &Rig::scrub},
        {"who-owns", &Rig::find_owners}};
    Fingerprint fingerprint;
    for (const auto& each : operations) {
        INFO("under " << each.first);
        fingerprint.take(
            response,
            [&](Injector& injector) {
                return Rig(injector, response, has_parity).judge(injector, each.second);
            },
            judge);
    }
    for (const auto scenario : {put_large_object, sort_free_log}) {
        fingerprint.take(
            response, [&](Injector& injector) { return scenario(injector, response, has_parity); },
            judge);
    }
    return fingerprint;
}

bool is_reported(Failure failure) {
    return failure == Failure::read_error || failure == Failure::write_error;
}

}  // namespace

TEST_CASE("history with parity meets each failure as the default table says") {
    const Fingerprint fingerprint =
        take({}, true, [](const Injection& injection, const Result& result) {
            // What was written a moment ago has no parity yet.
            const bool is_mendable = injection.block_class <= BlockClass::large_data &&
                                     injection.failure == Failure::corruption;
            if (is_mendable || (is_reported(injection.failure) && !injection.is_permanent)) {
                CHECK_FALSE(result.has_failed);
            }
            CHECK_FALSE(result.has_lost);
        });
    CHECK(fingerprint.scenarios() >= 350);
    CHECK_THAT(fingerprint.undocumented_rows(), Catch::Equals(""));
}

TEST_CASE("history without parity, under a table that only stops, returns no wrong byte",
          "[long]") {
    const Fingerprint fingerprint = take(
        iron::parse_response("stop"), false, [](const Injection& injection, const Result& result) {
            CHECK(result.outcomes.contains(Outcome::stopped) == is_reported(injection.failure));
            CHECK((injection.failure != Failure::write_error || !result.has_lost));
        });
    CHECK(fingerprint.scenarios() >= 250);
}

}  // namespace qufs::test
