// SPDX-License-Identifier: GPL-2.0-only
#include "history/spool/log_files.hpp"

#include <linux/fs.h>
#include <linux/limits.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <csignal>
#include <utility>

#include "io/arithmetic.hpp"
#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::history {
namespace {

constexpr size_t kFirstReadBytes = 1024;  // most records that hold no file data are smaller
constexpr uint64_t kPunchUnitBytes = 4096;

std::string log_name(uint64_t start) {
    return spool_file_name(QUFS_SPOOL_LOG_PREFIX, start);
}

std::string kept_name(KeptId kept) {
    return spool_file_name(QUFS_SPOOL_KEPT_PREFIX, static_cast<uint64_t>(kept));
}

std::string label_name(KeptId kept) {
    return spool_file_name(QUFS_SPOOL_LABEL_PREFIX, static_cast<uint64_t>(kept));
}

// A deleted file can be made immutable or append-only through a descriptor. That protection is
// lifted once nobody else could notice: a write lease is given only to a file's sole user.
// A lease that is broken sends a signal, and SIGURG is ignored.
bool unprotect(int directory, const std::string& name) {
    const Fd file(
        ::openat(directory, name.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
    int flags = 0;
    if (!file || stat_of(file.get()).st_nlink != 1 || ::fcntl(file.get(), F_SETSIG, SIGURG) < 0 ||
        ::fcntl(file.get(), F_SETLEASE, F_WRLCK) < 0 ||
        ::ioctl(file.get(), FS_IOC_GETFLAGS, &flags) < 0) {
        return false;
    }
    flags &= ~(FS_IMMUTABLE_FL | FS_APPEND_FL);
    return ::ioctl(file.get(), FS_IOC_SETFLAGS, &flags) == 0;
}

}  // namespace

std::set<uint64_t> LogFiles::list(std::string_view prefix) const {
    std::set<uint64_t> numbers;
    if (directory_ < 0) {
        return numbers;
    }
    const unsigned char type = prefix == QUFS_SPOOL_LABEL_PREFIX ? DT_LNK : DT_REG;
    DirectoryReader reader(directory_);
    while (const auto entry = reader.next()) {
        const std::string& name = entry->name;
        if (!name.starts_with(prefix) || (entry->type != type && entry->type != DT_UNKNOWN)) {
            continue;
        }
        int64_t number = 0;
        std::from_chars(name.data() + prefix.size(), name.data() + name.size(), number, 16);
        if (number >= 0 && name == spool_file_name(prefix, static_cast<uint64_t>(number))) {
            numbers.insert(static_cast<uint64_t>(number));
        }
    }
    return numbers;
}

void LogFiles::relist() {
    starts_ = list(QUFS_SPOOL_LOG_PREFIX);
}

size_t LogFiles::read(uint64_t position, std::span<char> buffer) {
    const auto later = starts_.upper_bound(position);
    if (later == starts_.begin()) {
        return 0;
    }
    const uint64_t start = *std::prev(later);
    if (later != starts_.end()) {
        buffer = buffer.first(std::min<uint64_t>(buffer.size(), *later - position));
    }
    try {
        if (!open_ || open_start_ != start) {
            open_ =
                adopt_disk(open_at(directory_, log_name(start), O_RDONLY | O_NOFOLLOW | O_NONBLOCK),
                           QUFS_STATE_DIRECTORY "/spool/" + log_name(start), guard_);
            open_start_ = start;
            open_bytes_ = 0;
        }
        const uint64_t offset = position - start;
        if (offset + buffer.size() > open_bytes_) {
            open_bytes_ = open_->end();
            buffer = buffer.first(std::min<uint64_t>(buffer.size(), minus(open_bytes_, offset)));
        }
        if (!buffer.empty()) {
            open_->read(std::array{DiskRead{BlockClass::spool, offset, buffer}});
        }
        return buffer.size();
    } catch (const Error& error) {
        // One bad sector must not hold up all later history.
        if (error.code() != EIO && error.code() != EUCLEAN && error.code() != EBADMSG) {
            throw;
        }
        bad_sector_ = true;
        return 0;
    }
}

// A record that starts well and is not sound may have been spoilt on its way from the disk.
std::optional<Record> LogFiles::record_at(uint64_t position) {
    std::optional<Record> record = load(position);
    if (const auto size = record || !open_ ? std::nullopt : record_size(buffer_, position)) {
        open_->uncache({position - open_start_, *size});
        record = load(position);
    }
    return record;
}

std::optional<Record> LogFiles::load(uint64_t position) {
    saved_at_.reset();
    buffer_.resize(std::max(buffer_.size(), kFirstReadBytes));
    size_t have = read(position, std::span(buffer_).first(kFirstReadBytes));
    const auto size = record_size({buffer_.data(), have}, position);
    if (!size) {
        return std::nullopt;
    }
    if (*size > have) {
        buffer_.resize(std::max(buffer_.size(), *size));
        have += read(position + have, std::span(buffer_).subspan(have, *size - have));
    }
    auto record = parse_record({buffer_.data(), std::min(have, *size)}, position);
    if (record && record->type == QUFS_RECORD_SAVED) {
        saved_at_ = position;
        saved_ = std::string_view(buffer_).substr(record->data_position - position, record->length);
    }
    return record;
}

std::optional<std::string_view> LogFiles::data_at(uint64_t position) {
    if (saved_at_ != position) {
        std::ignore = record_at(position);
    }
    return saved_at_ ? std::optional(saved_) : std::nullopt;
}

std::optional<uint64_t> LogFiles::first_start_after(uint64_t position) const {
    const auto later = starts_.upper_bound(position);
    return later == starts_.end() ? std::nullopt : std::optional(*later);
}

uint64_t LogFiles::end() const {
    if (starts_.empty()) {
        return 0;
    }
    const uint64_t start = *starts_.rbegin();
    const auto status = stat_at(directory_, log_name(start));
    return start + static_cast<uint64_t>(std::max<off_t>(status ? status->st_size : 0, 1));
}

void LogFiles::unlink(const std::string& name) const {
    if (::unlinkat(directory_, name.c_str(), 0) < 0 && errno != ENOENT) {
        throw_errno("cannot delete " + name + " from the spool");
    }
}

void LogFiles::remove_before(uint64_t position) {
    while (starts_.size() > 1 && *std::next(starts_.begin()) <= position) {
        if (open_start_ == *starts_.begin()) {
            open_.reset();
        }
        unlink(log_name(*starts_.begin()));
        starts_.erase(starts_.begin());
    }
    if (starts_.empty() || position < *starts_.begin() + kPunchUnitBytes) {
        return;
    }
    const uint64_t start = *starts_.begin();
    const uint64_t length = (position - start) / kPunchUnitBytes * kPunchUnitBytes;
    if (std::exchange(punched_, start + length) != start + length) {
        // If the lower cannot do this, the space comes back when the file is deleted.
        const Fd log(::openat(directory_, log_name(start).c_str(),
                              O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
        std::ignore = ::fallocate(log.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                                  static_cast<off_t>(length));
    }
}

void LogFiles::wipe_before(uint64_t position) const {
    if (starts_.empty() || position <= *starts_.begin()) {
        return;
    }
    const std::string name = log_name(*starts_.begin());
    const Fd log = open_at(directory_, name, O_WRONLY | O_NOFOLLOW);
    const uint64_t length =
        std::min<uint64_t>(position - *starts_.begin(), stat_of(log.get()).st_size);
    if (length > 0 && ::fallocate(log.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0,
                                  static_cast<off_t>(length)) < 0) {
        write_all(log.get(), std::string(length, '\0'), name);
    }
    checked(::fdatasync(log.get()), "cannot sync " + name);
}

bool LogFiles::remove(KeptId kept, bool can_wait) const {
    unlink(label_name(kept));
    const std::string name = kept_name(kept);
    Fd file(dispose_ && can_wait
                ? ::openat(directory_, name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC)
                : -1);
    if (::unlinkat(directory_, name.c_str(), 0) == 0) {
        if (file) {
            dispose_(std::move(file));
        }
        return true;
    }
    if (errno != EPERM || unprotect(directory_, name)) {
        unlink(name);
    }
    return false;
}

void LogFiles::remove_lone_labels() const {
    for (const uint64_t number : list(QUFS_SPOOL_LABEL_PREFIX)) {
        if (!ctime_of(KeptId{number})) {
            unlink(label_name(KeptId{number}));
        }
    }
}

// A failure leaves it as it was, which is no reason to stop history.
void LogFiles::take_over(KeptId kept) const {
    unlink(label_name(kept));
    const std::string name = kept_name(kept);
    if (::fchownat(directory_, name.c_str(), ::geteuid(), ::getegid(), AT_SYMLINK_NOFOLLOW) == 0) {
        std::ignore = ::fchmodat(directory_, name.c_str(), S_IRUSR, 0);
    }
}

std::optional<Label> LogFiles::label_of(KeptId kept) const {
    std::array<char, PATH_MAX> target{};
    const ssize_t length =
        ::readlinkat(directory_, label_name(kept).c_str(), target.data(), target.size());
    const auto status = length < 0 ? std::nullopt : stat_at(directory_, label_name(kept));
    auto label = status ? parse_label({target.data(), static_cast<size_t>(length)}) : std::nullopt;
    if (label) {
        label->made_ns = nanoseconds_of(status->st_mtim);
    }
    return label;
}

std::optional<time_t> LogFiles::ctime_of(KeptId kept) const {
    const auto status = stat_at(directory_, kept_name(kept));
    return status ? std::optional(status->st_ctime) : std::nullopt;
}

}  // namespace qufs::history
