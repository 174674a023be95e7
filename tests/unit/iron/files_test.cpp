// SPDX-License-Identifier: GPL-2.0-only
// The failure-policy fingerprint of the catalog's database and the spool, which are real files.
#include <fmt/core.h>

#include <catch2/catch.hpp>

#include "error_of.hpp"
#include "fingerprint.hpp"
#include "history/spool/log_files.hpp"
#include "io/database.hpp"
#include "io/file.hpp"
#include "simulation/simulated_machine.hpp"

namespace qufs::test {
namespace {

constexpr int64_t kRowsAtATime = 40;

class Rows {
  public:
    explicit Rows(DiskGuard guard = {}) : guard_(std::move(guard)) {
        std::ignore = open_file(O_WRONLY | O_CREAT);
        open();
        database_->use_checksums();
        database_->execute(
            "PRAGMA journal_mode = WAL; CREATE TABLE row(id INTEGER PRIMARY KEY, bytes)");
        commit();
        fold();
    }

    [[nodiscard]] Fd open_file(int flags) const {
        return open_at(directory_.state.get(), "rows.db", flags, 0600);
    }

    void open() {
        database_.reset();
        database_.emplace(directory_.state.get(), "rows.db", true, guard_);
    }

    void commit() {
        database_->execute("BEGIN");
        for (int64_t id = count_; id < count_ + kRowsAtATime; ++id) {
            Query insert(*database_, "INSERT INTO row VALUES(?, ?)");
            insert.bind(id);
            insert.bind(noise(id, 500));
            insert.step();
        }
        database_->execute("COMMIT");
        database_->sync_log();
        count_ += kRowsAtATime;
    }

    void fold() { database_->fold_log(); }

    void read() {
        database_->execute("PRAGMA shrink_memory");
        int64_t id = 0;
        bool are_right = true;
        for (Query rows(*database_, "SELECT id, bytes FROM row"); rows.step(); ++id) {
            are_right = are_right && rows.integer(0) == id && rows.bytes(1) == noise(id, 500);
        }
        CHECK(are_right);
        CHECK(id == count_);
    }

  private:
    StateDirectory directory_;
    DiskGuard guard_;
    std::optional<Database> database_;
    int64_t count_ = 0;
};

using Steps = std::vector<void (Rows::*)()>;

Result run_on_rows(Injector& injector, const Steps& before, const Steps& steps) {
    Result result;
    Rows rows([&](const std::shared_ptr<Disk>& disk) {
        return guard_of(std::make_shared<FaultyDisk>(disk, injector, disk->name()), {}, result);
    });
    const auto take = [&](const Steps& some) {
        std::ranges::for_each(some, [&](auto step) { (rows.*step)(); });
    };
    take(before);
    result.has_failed = fails(injector, [&] { take(steps); });
    return result;
}

Result read_record(Injector& injector) {
    SimulatedMachine machine;
    machine.module.mount(0);
    qufs_flush flush{};
    machine.module.flush(flush);
    const int spool = machine.directory.spool.get();
    Result result;
    history::LogFiles files(spool, {}, [&](const std::shared_ptr<Disk>&) {
        // One that the injector can write to.
        auto disk = adopt_disk(open_at(spool, list_directory(spool).at(0).name, O_RDWR), "spool");
        return guard_of(std::make_shared<FaultyDisk>(disk, injector, "spool"), {}, result);
    });
    files.relist();
    result.has_failed = fails(injector, [&] {
        const std::optional<history::Record> record = files.record_at(0);
        if (!record) {
            throw Error(EIO, "history has a gap");
        }
        CHECK(record->type == QUFS_RECORD_MOUNT);
    });
    return result;
}

// Its first flush after being armed fails, and the later ones report nothing, as Linux's do.
class UnsureDisk final : public Disk {
  public:
    UnsureDisk(std::shared_ptr<Disk> disk, bool& fails) : disk_(std::move(disk)), fails_(fails) {}

    [[nodiscard]] std::string name() const override { return disk_->name(); }
    [[nodiscard]] Shape shape() const override { return disk_->shape(); }
    [[nodiscard]] uint64_t end() const override { return disk_->end(); }
    void read(std::span<const DiskRead> batch) override { disk_->read(batch); }
    void write(std::span<const DiskWrite> batch) override { disk_->write(batch); }
    void discard(DiskRange range) override { disk_->discard(range); }
    void flush() override {
        if (std::exchange(fails_, false)) {
            throw Error(EIO, "an injected flush error");
        }
    }

  private:
    std::shared_ptr<Disk> disk_;
    bool& fails_;
};

}  // namespace

TEST_CASE("the catalog and the spool meet each failure as the default table says") {
    const auto judge = [](const Injection& injection, const Result& result) {
        if (injection.failure == Failure::write_error ||
            (injection.failure == Failure::read_error && !injection.is_permanent)) {
            CHECK_FALSE(result.has_failed);
        }
    };
    const std::vector<std::pair<Steps, Steps>> scenarios{
        {{}, {&Rows::read}},
        {{}, {&Rows::commit, &Rows::read}},
        {{&Rows::commit}, {&Rows::commit, &Rows::read}},
        {{&Rows::commit}, {&Rows::fold, &Rows::read}},
        {{&Rows::open, &Rows::read}, {&Rows::read}}};
    Fingerprint fingerprint;
    for (const auto& scenario : scenarios) {
        fingerprint.take(
            {},
            [&](Injector& injector) {
                return run_on_rows(injector, scenario.first, scenario.second);
            },
            judge);
    }
    fingerprint.take({}, read_record, judge);
    CHECK(fingerprint.scenarios() == 48);
    CHECK_THAT(fingerprint.undocumented_rows(), Catch::Equals(""));
}

TEST_CASE("a flipped bit or a misplaced page in a database is found after it is opened again") {
    constexpr off_t kPage = 4096;
    Rows rows;
    const Fd file = rows.open_file(O_RDWR);
    std::string page(kPage, '\0');
    REQUIRE(read_at(file.get(), 3 * kPage, page, "a page") == kPage);
    const bool is_misplaced = GENERATE(false, true);
    page[kPage - 100] ^= is_misplaced ? 0 : 1;
    REQUIRE(::pwrite(file.get(), page.data(), kPage, (is_misplaced ? 4 : 3) * kPage) == kPage);
    rows.open();
    CHECK(error_of([&] { rows.read(); }) == EUCLEAN);
}

TEST_CASE("after a failed flush of its log, a database commits nothing more") {
    bool fails = false;
    Result result;
    Rows rows([&](const std::shared_ptr<Disk>& disk) {
        return guard_of(std::make_shared<UnsureDisk>(disk, fails), {}, result);
    });
    rows.commit();
    fails = true;
    CHECK(error_of([&] { rows.commit(); }) == EIO);
    CHECK(result.outcomes == std::set{iron::Outcome::stopped});
    CHECK(error_of([&] { rows.fold(); }) == EIO);
}

}  // namespace qufs::test
