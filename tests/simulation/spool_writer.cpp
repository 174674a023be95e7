// SPDX-License-Identifier: GPL-2.0-only
#include "simulation/spool_writer.hpp"

#include <endian.h>

#include <algorithm>
#include <cstring>
#include <random>

#include "history/spool/log_files.hpp"
#include "io/file.hpp"

namespace qufs::test {
namespace {

constexpr size_t kSectorBytes = 512;

qufs_record_time encode_time(timespec time) {
    return {htole64(time.tv_sec), htole32(time.tv_nsec), 0};
}

template <typename Header>
std::string bytes_of(const Header& header) {
    return {reinterpret_cast<const char*>(&header), sizeof header};
}

std::string log_name(uint64_t start) {
    return history::spool_file_name(QUFS_SPOOL_LOG_PREFIX, start);
}

}  // namespace

std::string encode_record(const history::Record& record, std::string_view data) {
    const history::Attributes& file = record.attributes;
    std::string xattrs;
    if (record.type == QUFS_RECORD_BEGIN || record.type == QUFS_RECORD_REMOVE ||
        record.type == QUFS_RECORD_ATTRIBUTES) {
        for (const auto& [name, value] : file.xattrs) {
            xattrs += bytes_of(qufs_record_xattr{htole32(name.size()), htole32(value.size())});
            xattrs += name + value;
        }
        data = xattrs;
    }
    const std::string handle = record.file.handle.empty() ? "" : record.file.handle.substr(2);
    std::string rest = (handle + record.path + record.other).append(data);
    rest.resize(rest.size() + (0 - rest.size()) % QUFS_RECORD_ALIGNMENT);

    qufs_record raw{};
    raw.size = htole32(sizeof raw + rest.size());
    raw.position = htole64(record.position);
    raw.time_ns = htole64(record.time_ns);
    raw.type = htole16(record.type);
    raw.flags = htole16(record.flags);
    raw.author = htole32(record.author);
    raw.file = {htole64(record.file.inode), htole64(file.size),     htole32(record.file.generation),
                htole32(file.mode),         htole32(file.uid),      htole32(file.gid),
                htole32(file.links),        htole32(file.device),   encode_time(file.atime),
                encode_time(file.mtime),    encode_time(file.ctime)};
    raw.ctime_after = encode_time(record.ctime_after);
    raw.parent_mtime = encode_time(record.parent_mtime);
    raw.other_parent_mtime = encode_time(record.other_parent_mtime);
    raw.offset = htole64(record.offset);
    raw.length = htole64(record.length);
    raw.kept = htole64(static_cast<uint64_t>(record.kept));
    record.file.handle.copy(reinterpret_cast<char*>(&raw.handle_type), sizeof raw.handle_type);
    raw.handle_length = htole16(handle.size());
    raw.path_length = htole16(record.path.size());
    raw.other_length = htole16(record.other.size());
    raw.data_length = htole32(data.size());

    std::string bytes = bytes_of(raw) + rest;
    const uint32_t checksum = htole32(history::record_checksum(bytes));
    std::memcpy(bytes.data(), &checksum, sizeof checksum);
    return bytes;
}

void SpoolWriter::restart(uint64_t position) {
    sync();
    log_.reset();
    durable_ = end_ = position;
}

void SpoolWriter::queue(history::Record record, std::string_view data) {
    record.position = end_;
    end_ += (queue_[record.position] = encode_record(record, data)).size();
}

void SpoolWriter::skip() {
    end_ += QUFS_RECORD_ALIGNMENT;
}

void SpoolWriter::write() {
    for (const auto& [position, bytes] : std::exchange(queue_, {})) {
        if (!log_ || position != log_end_ || log_end_ - log_start_ >= log_bytes) {
            log_ = open_at(directory_, log_name(position), O_WRONLY | O_CREAT | O_EXCL, 0600);
            durable_ = log_start_ = position;
        }
        write_all(log_.get(), bytes, "the spool");
        log_end_ = position + bytes.size();
    }
}

void SpoolWriter::sync() {
    write();
    durable_ = end_;
}

void SpoolWriter::after_power_cut(int directory, uint64_t seed) {
    write();
    std::mt19937_64 random(seed);
    for (const uint64_t start : history::LogFiles(directory_).list(QUFS_SPOOL_LOG_PREFIX)) {
        const std::string name = log_name(start);
        std::string bytes = read_all(open_at(directory_, name, O_RDONLY).get(), SIZE_MAX, name);
        if (log_ && start == log_start_ && durable_ < log_end_) {
            const size_t safe = durable_ - start;
            if (safe == 0 && random() % 4 == 0) {
                continue;
            }
            if (random() % 3 != 0) {
                bytes.resize(safe + random() % (bytes.size() - safe));
            }
            for (uint64_t dropped = random() % 3; dropped > 0 && bytes.size() > safe; --dropped) {
                const size_t at = safe + random() % (bytes.size() - safe);
                const size_t sector = at - at % kSectorBytes;
                std::fill(&bytes[std::max(safe, sector)],
                          &bytes[std::min(bytes.size(), sector + kSectorBytes)], '\0');
            }
        }
        write_all(open_at(directory, name, O_WRONLY | O_CREAT | O_EXCL, 0600).get(), bytes, name);
    }
}

}  // namespace qufs::test
