// SPDX-License-Identifier: GPL-2.0-only
#include "object_homes.hpp"

#include <fmt/format.h>

#include <chrono>
#include <mutex>
#include <unordered_map>

#include "io/error.hpp"
#include "io/file.hpp"
#include "loop_disk.hpp"
#include "store/store.hpp"

namespace qufs::bench {
namespace {

void evict(int directory, const std::string& path) {
    const int error =
        ::posix_fadvise(open_at(directory, path, O_RDONLY).get(), 0, 0, POSIX_FADV_DONTNEED);
    if (error != 0) {
        throw_errno("cannot evict " + path, error);
    }
}

class Files final : public Home {
  public:
    Files(const std::string& type, Writing writing) : disk_(home_bytes, type), writing_(writing) {
        for (int number = 0; number < 256; ++number) {
            const std::string name = std::to_string(number);
            checked(::mkdirat(disk_.root(), name.c_str(), 0700), "mkdir");
            directories_.push_back(open_at(disk_.root(), name, O_RDONLY | O_DIRECTORY));
        }
    }

    void write(const Write& request) override {
        // A replacement takes over the old object's name, which spares an unlink.
        const uint64_t number = request.replaced ? files_.at(*request.replaced) : request.object;
        const int directory = directory_of(number);
        const std::string name = std::to_string(number);
        const bool renames = writing_ == Writing::renamed;
        const Fd file = open_at(directory, renames ? "new" : name, O_WRONLY | O_CREAT, 0600);
        write_all(file.get(), request.contents, "an object");
        // On ext4 and XFS this also makes a new file's name durable.
        if (request.durably) {
            checked(::fdatasync(file.get()), "fdatasync");
        }
        if (renames) {
            checked(::renameat(directory, "new", directory, name.c_str()), "rename");
        }
        if (renames && request.durably) {
            checked(::fsync(directory), "fsync");
        }
        if (request.replaced) {
            files_.erase(*request.replaced);
        }
        files_[request.object] = number;
    }

    std::string read(uint64_t object) override {
        const uint64_t number = files_.at(object);
        const Fd file = open_at(directory_of(number), std::to_string(number), O_RDONLY);
        std::string contents(stat_of(file.get()).st_size, 0);
        contents.resize(read_at(file.get(), 0, contents, "an object"));
        return contents;
    }

    void remove(uint64_t object) override {
        const uint64_t number = files_.at(object);
        checked(::unlinkat(directory_of(number), std::to_string(number).c_str(), 0), "unlink");
        files_.erase(object);
    }

    void sync() override { checked(::syncfs(disk_.root()), "syncfs"); }

    void forget() override {
        for (const auto& [object, number] : files_) {
            evict(directory_of(number), std::to_string(number));
        }
    }

  private:
    [[nodiscard]] int directory_of(uint64_t number) const {
        return directories_[number % directories_.size()].get();
    }

    LoopDisk disk_;
    Writing writing_;
    std::vector<Fd> directories_;
    std::unordered_map<uint64_t, uint64_t> files_;  // by object, the number that names its file
};

class TimedDisk final : public Disk {
  public:
    explicit TimedDisk(std::shared_ptr<Disk> disk) : disk_(std::move(disk)) {}

    [[nodiscard]] std::string name() const override { return disk_->name(); }
    [[nodiscard]] Shape shape() const override { return disk_->shape(); }
    [[nodiscard]] uint64_t end() const override { return disk_->end(); }

    void read(std::span<const DiskRead> batch) override {
        time(DiskUse::read, [&] { disk_->read(batch); });
    }
    void write(std::span<const DiskWrite> batch) override {
        if (!batch.empty()) {
            time(DiskUse::write, [&] { disk_->write(batch); });
        }
    }
    void flush() override {
        time(DiskUse::flush, [&] { disk_->flush(); });
    }
    void discard(DiskRange range) override {
        time(DiskUse::discard, [&] { disk_->discard(range); });
    }

    DiskUse take_use() {
        const std::scoped_lock lock(mutex_);
        return std::exchange(use_, {});
    }

  private:
    void time(DiskUse::Kind kind, const auto& call) {
        const auto start = std::chrono::steady_clock::now();
        call();
        const std::chrono::duration<double, std::micro> spent =
            std::chrono::steady_clock::now() - start;
        const std::scoped_lock lock(mutex_);
        ++use_.calls.at(kind);
        use_.microseconds.at(kind) += spent.count();
    }

    std::shared_ptr<Disk> disk_;
    std::mutex mutex_;
    DiskUse use_;
};

class Objects final : public Home {
  public:
    explicit Objects(const std::string& type)
        : disk_(home_bytes, type),
          path_(type.empty() ? disk_.device().native() : "store"),
          timed_(std::make_shared<TimedDisk>(open_disk(disk_.root(), path_, Access::read_write))),
          store_(timed_) {}

    void write(const Write& request) override {
        const store::Stored stored = store_.put(store::Kind::chunk, request.contents);
        if (!stored.added || stored.stored_bytes < request.contents.size()) {
            throw Error(EINVAL,
                        "an object was shared or compressed, which would flatter the store");
        }
        names_[request.object] = stored.name;
        if (request.replaced) {
            remove(*request.replaced);
        }
        if (request.durably) {
            store_.sync();
        }
    }

    std::string read(uint64_t object) override { return store_.get(names_.at(object)); }

    void remove(uint64_t object) override {
        if (!store_.remove(names_.at(object))) {
            throw Error(ENOENT, fmt::format("the store has lost object {}", object));
        }
        names_.erase(object);
    }

    void sync() override { store_.sync(); }
    void forget() override { evict(disk_.root(), path_); }
    DiskUse take_use() override { return timed_->take_use(); }

  private:
    LoopDisk disk_;
    std::string path_;
    std::shared_ptr<TimedDisk> timed_;
    store::Store store_;
    std::unordered_map<uint64_t, store::Name> names_;
};

}  // namespace

std::unique_ptr<Home> files_on(const std::string& type, Writing writing) {
    return std::make_unique<Files>(type, writing);
}

std::unique_ptr<Home> store_on(const std::string& type) {
    return std::make_unique<Objects>(type);
}

}  // namespace qufs::bench
