// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/sealer.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <thread>

#include "io/handle.hpp"
#include "io/path.hpp"
#include "io/time.hpp"

namespace qufs::integrity {
namespace {

using namespace std::chrono_literals;

// A file that is soon changed again, or removed, should not pay for a seal.
constexpr auto kQuietTime = 5s;
constexpr auto kPauseAfterFailure = 60s;
constexpr size_t kWaitingMax = 65'536;
constexpr size_t kBatchFiles = 128;
constexpr size_t kBatchVisits = 2048;
constexpr uint64_t kBatchBytes = uint64_t{256} << 20;
constexpr size_t kSyncsMax = 4;  // beyond which one sync of the whole lower is cheaper
constexpr uint64_t kSpareBytes = uint64_t{8} << 20;  // that a seal leaves of the lower

// Its checksums alone would take far more than its data.
bool is_too_sparse(const struct stat& status) {
    constexpr off_t kSmallBytes = off_t{1} << 30;
    constexpr off_t kSparsenessMax = 64;
    return status.st_size > kSmallBytes &&
           status.st_size / kSparsenessMax > status.st_blocks * S_BLKSIZE;
}

Header header_of(const LiveFile& live, unsigned parity) {
    FileHandle handle = FileHandle::of(live.file.get());
    return {live.status.st_ino,
            live.generation,
            static_cast<uint64_t>(live.status.st_size),
            nanoseconds_of(live.status.st_ctim),
            parity,
            handle.type,
            std::move(handle.bytes)};
}

}  // namespace

Sealer::Sealer(Seals& seals, iron::Handler& handler, Rules rules, std::function<void()> pace,
               Logger& log)
    : seals_(seals),
      handler_(handler),
      rules_(std::move(rules)),
      pace_(std::move(pace)),
      log_(log) {}

void Sealer::scan(const std::string& directory) {
    std::erase_if(directories_,
                  [&](const std::string& other) { return is_within(other, directory); });
    if (std::ranges::none_of(directories_,
                             [&](const auto& other) { return is_within(directory, other); })) {
        directories_.push_back(directory);
    }
    if (directories_.size() > kBatchVisits) {
        directories_.assign(1, "/");
    }
}

void Sealer::wait(const std::string& path, Clock::duration delay, bool has_failed) {
    if (waiting_.size() < kWaitingMax) {
        waiting_[path] = {Clock::now() + delay, has_failed};
    } else if (!has_failed) {
        survey();
    }
}

void Sealer::take_notices() {
    std::optional<std::string> notices = seals_.take_notices();
    if (!notices) {
        survey();
        notices = seals_.take_notices();
    }
    const std::string all = notices.value_or("");
    for (const std::string_view notice : split(all, std::string_view("\0", 1))) {
        if (notice.front() == QUFS_NOTICE_GONE) {
            seals_.remove(std::string(notice.substr(1)));
        } else {
            wait(std::string(notice.substr(1)), kQuietTime);
        }
    }
}

void Sealer::hurry() {
    take_notices();
    hurried_ns_ = current_time_ns();
    is_hurried_ = true;
    hurries_survey_ = owes_survey_;
    due_.clear();
    for (const auto& [path, waiting] : waiting_) {
        due_.push_back(path);
    }
}

Sealer::Backlog Sealer::backlog() const {
    const auto has_failed = [](const auto& each) { return each.second.has_failed; };
    return {waiting_.size(), static_cast<uint64_t>(std::ranges::count_if(waiting_, has_failed)),
            last_failure_, owes_survey_ || walker_ || !directories_.empty()};
}

// One of a later format is left alone. One with no header is made afresh if it is wanted.
bool Sealer::is_orphan(const std::string& name) const {
    try {
        const auto seal = seals_.open(name);
        const auto header = seal ? read_header(*seal, 0) : std::nullopt;
        if (!header) {
            return true;
        }
        const Fd file = FileHandle{header->handle_type, header->handle}.open(seals_.lower());
        if (file && rules_.directories().empty()) {
            std::ignore = seals_.unseal(LiveFile::open(file.get(), name));
            return true;
        }
        return file ? stat_of(file.get()).st_nlink == 0 : errno == ESTALE;
    } catch (const Error&) {
        return false;
    }
}

void Sealer::sweep() {
    uint64_t files = 0;
    uint64_t bytes = 0;
    for (DirectoryReader reader(seals_.directory()); const auto entry = reader.next(); pace_()) {
        if (is_orphan(entry->name)) {
            seals_.remove(entry->name);
        } else if (const auto status = stat_at(seals_.directory(), entry->name)) {
            ++files;
            bytes += static_cast<uint64_t>(status->st_blocks) * S_BLKSIZE;
        }
    }
    seals_.set_totals(files, bytes);
}

std::optional<std::string> Sealer::next_due() {
    if (!due_.empty()) {
        std::string path = std::move(due_.back());
        due_.pop_back();
        waiting_.erase(path);
        return path;
    }
    while (walker_ || !directories_.empty()) {
        if (!walker_) {
            walker_.emplace(seals_.lower(), directories_.front());
            directories_.pop_front();
        }
        if (auto path = walker_->next()) {
            return path;
        }
        walker_.reset();
    }
    return std::nullopt;
}

// A writer's close tells of the file again, but a mapping or one in the lower may outlast that.
void Sealer::attempt(const std::string& path, const std::function<void()>& action) {
    try {
        action();
    } catch (const Error& error) {
        if (error.code() == ECANCELED || error.code() == ESHUTDOWN) {
            throw;
        }
        const bool is_busy = error.code() == EBUSY || error.code() == ESTALE;
        const std::string failure = fmt::format("cannot seal {}: {}", quote(path), error.what());
        if (!is_busy && std::exchange(last_failure_, failure) != failure) {
            log_.warning(failure);
        }
        wait(path, is_busy ? Clock::duration(kQuietTime) : kPauseAfterFailure, !is_busy);
    }
}

// Only once the lower's clock has moved on will another write move the change time.
bool Sealer::has_settled(const LiveFile& live) {
    const int64_t ctime_ns = nanoseconds_of(live.status.st_ctim);
    const std::chrono::nanoseconds age(current_time_ns() - ctime_ns);
    const std::chrono::nanoseconds tick = live.status.st_ctim.tv_nsec == 0 ? 1020ms : 20ms;
    if (age < -kQuietTime || age >= kQuietTime) {
        return true;
    }
    if (ctime_ns > hurried_ns_) {
        wait(live.path, kQuietTime - age);
        return false;
    }
    std::this_thread::sleep_for(tick - age);
    return true;
}

// A file with other names may be protected under one of those.
void Sealer::visit(const std::string& path) {
    const Fd place = find_in_lower(seals_.lower(), path);
    const mode_t mode = place ? stat_of(place.get()).st_mode : 0;
    if (S_ISDIR(mode)) {
        scan(path);
    }
    std::optional<Protection> protection = S_ISREG(mode) ? rules_.judge(path) : std::nullopt;
    if (!S_ISREG(mode) || (!protection && seals_.files() == 0)) {
        return;
    }
    LiveFile live = LiveFile::open(place.get(), path);
    const auto seal = seals_.open(live.seal_name());
    const auto old = seal ? read_header(*seal, 0) : std::nullopt;
    if (old && live.status.st_nlink > 1) {
        protection =
            Protection{.parity = std::max(old->parity, protection ? protection->parity : 0)};
    }
    if (!protection || live.status.st_size == 0 || is_too_sparse(live.status)) {
        if (seal) {
            std::ignore = seals_.unseal(live);
            seals_.remove(live.seal_name());
        }
        return;
    }
    const auto is_same = [&](const Written& other) {
        return other.live.status.st_ino == live.status.st_ino;
    };
    const bool is_sealed =
        old == header_of(live, protection->parity) && seals_.is_sealed(live.file.get());
    if (!is_sealed && std::ranges::none_of(batch_, is_same) && has_settled(live)) {
        write(std::move(live), *protection);
    }
}

// The file is read through the cache, which has what was written even if the disk has lost it.
void Sealer::write(LiveFile live, const Protection& protection) {
    const Header header = header_of(live, protection.parity);
    const std::string name = live.seal_name();
    const auto old = stat_at(seals_.directory(), name);
    if (header.seal_bytes() + kSpareBytes >
        space_of(seals_.lower()).free_bytes + (old ? old->st_size : 0)) {
        throw Error(ENOSPC, "the lower has no room for its parity");
    }
    const std::optional<Ranges> changed = seals_.unseal(live);
    const bool is_old = current_time_ns() - header.ctime_ns > 60 * kNanosecondsPerSecond;
    const std::shared_ptr<Disk> data = live.disk(false);
    std::shared_ptr<Disk> seal;
    uint64_t done = 0;
    seals_.account(name, [&] {
        seal = seals_.open(name, true);
        Seal(*data, *seal, header, work_,
             protection.response.value_or(handler_.response_to(BlockClass::file_data)))
            .write(changed, is_old ? Reading::twice : Reading::once, [&](uint64_t bytes) {
                if (is_old && !changed) {  // a scan should not push out what programs use
                    data->uncache({done, bytes});
                }
                done += bytes;
                pace_();
            });
    });
    batch_bytes_ += done;
    batch_.push_back({std::move(live), std::move(seal)});
}

// If a sync of the whole lower fails, each file's own tells whose writes those were.
void Sealer::close_batch() {
    const std::vector<Written> batch = std::exchange(batch_, {});
    batch_bytes_ = 0;
    const bool is_synced = batch.size() > kSyncsMax && ::syncfs(seals_.lower()) == 0;
    for (const Written& written : batch) {
        attempt(written.live.path, [&] {
            if (!is_synced) {
                checked(::fsync(written.live.file.get()), "cannot sync it");
                written.seal->flush();
            }
            seals_.seal(written.live);
        });
    }
}

bool Sealer::step() {
    take_notices();
    if (is_survey_due() && !walker_) {
        sweep();
        owes_survey_ = hurries_survey_ = false;
        std::ranges::for_each(rules_.directories(), [&](const std::string& each) { scan(each); });
    }
    const Clock::time_point now = Clock::now();
    if (due_.empty() && !is_hurried_) {
        for (const auto& [path, waiting] : waiting_) {
            if (waiting.due_at <= now) {
                due_.push_back(path);
            }
        }
    }
    size_t visits = 0;
    for (; visits < kBatchVisits && batch_.size() < kBatchFiles && batch_bytes_ < kBatchBytes;
         ++visits) {
        const std::optional<std::string> path = next_due();
        if (!path) {
            break;
        }
        attempt(*path, [&] { visit(*path); });
        pace_();
    }
    close_batch();
    return visits > 0 || is_survey_due();
}

}  // namespace qufs::integrity
