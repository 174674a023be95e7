// SPDX-License-Identifier: GPL-2.0-only
// Operations on the bytes of open files, and locks.
#include <fcntl.h>
#include <linux/fs.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

#include "operations.hpp"

namespace qufs::differential {
namespace {

constexpr off_t kBlockMask = ~static_cast<off_t>(kBlock - 1);

std::array<iovec, 2> split(Call& call, std::span<char> bytes) {
    const std::size_t first = call.random().percent(50) ? 0 : call.random().below(bytes.size());
    return {{{bytes.data(), first}, {bytes.subspan(first).data(), bytes.size() - first}}};
}

off_t offset_or_position(Call& call) {
    return call.random().percent(30) ? -1 : call.offset();
}

// btrfs sets the access time only when a direct read falls back on the cache, which it does if
// writeback happens to be under way. A mapping then sets it on both sides.
void settle_direct_read(int file) {
    if ((fcntl(file, F_GETFL) & O_DIRECT) == 0) {
        return;
    }
    if (void* page = mmap(nullptr, 1, PROT_READ, MAP_PRIVATE, file, 0); page != MAP_FAILED) {
        munmap(page, 1);
    }
}

void read_file(Call& call) {
    const int file = call.file();
    const auto vectors = split(call, call.space());
    call.received("read", preadv2(file, vectors.data(), 2, offset_or_position(call), 0));
    settle_direct_read(file);
    call.glance(file);
}

void write_file(Call& call) {
    const int file = call.file();
    const auto vectors = split(call, call.data());
    int flags = call.random().maybe(4, RWF_APPEND);
    flags |= call.random().below(400) == 0 ? RWF_DSYNC : 0;
    call.note("flags", flags);
    call.result("write", pwritev2(file, vectors.data(), 2, offset_or_position(call), flags));
    call.glance(file);
}

void read_path(Call& call) {
    const Path path = call.path(Likely::file);
    const Fd file(openat(path.base, path.c_str(), O_RDONLY | O_NONBLOCK));
    if (call.opened(file)) {
        call.received("read", pread(file.get(), call.tools().buffer.data(), kTransferMax, 0));
    }
}

void write_path(Call& call) {
    const Path path = call.path(Likely::file);
    const int flags = O_WRONLY | O_NONBLOCK | O_CREAT | call.random().pick({0, O_TRUNC, O_APPEND});
    const Fd file(openat(path.base, path.c_str(), call.note("flags", flags), 0666));
    const auto data = call.data();
    if (call.opened(file)) {
        call.result("write", pwrite(file.get(), data.data(), data.size(), 0));
    }
}

void seek(Call& call) {
    const int file = call.file();
    const int whence = call.note("whence", call.random().pick({SEEK_SET, SEEK_CUR, SEEK_END}));
    const off_t offset = whence == SEEK_SET ? call.offset() : -call.offset();
    struct stat status {};
    // Positions in a directory are private to each file system.
    if (call.result("fstat", fstat(file, &status)) && !S_ISDIR(status.st_mode)) {
        call.result("lseek", lseek(file, offset, whence));
    }
}

void truncate_file(Call& call) {
    const int file = call.file();
    call.result("ftruncate", ftruncate(file, call.offset()));
    call.glance(file);
}

void truncate_path(Call& call) {
    const Path path = call.path(Likely::file);
    call.result("truncate", truncate(proc_path(path).c_str(), call.offset()));
    call.glance(path);
}

void allocate(Call& call) {
    const int file = call.file();
    const int mode = call.random().pick(
        {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
         FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, FALLOC_FL_COLLAPSE_RANGE,
         FALLOC_FL_INSERT_RANGE, FALLOC_FL_UNSHARE_RANGE});
    const off_t offset = call.offset();
    const auto length = static_cast<off_t>(call.length());
    call.result("fallocate", fallocate(file, call.note("mode", mode), offset, length));
    call.glance(file);
}

// Stores into a mapping, writes to the file, and loads the mapping: the three must be coherent.
void map(Call& call) {
    const int file = call.file();
    const int scratch = call.tools().scratch.get();
    const off_t offset = call.offset() & kBlockMask;
    const auto data = call.data();
    const int protection = call.note("protection", PROT_READ | call.random().maybe(60, PROT_WRITE));
    const int sharing = call.note("sharing", call.random().percent(70) ? MAP_SHARED : MAP_PRIVATE);
    void* mapping = mmap(nullptr, data.size(), protection, sharing, file, offset);
    if (!call.result("mmap", mapping == MAP_FAILED ? -1 : 0)) {
        return;
    }
    if (call.random().percent(15)) {
        call.result("mprotect", mprotect(mapping, data.size(), PROT_READ | PROT_WRITE));
    }
    call.result("stage", pwrite(scratch, data.data(), data.size(), 0));
    call.result("store", pread(scratch, mapping, data.size() / 2, 0));
    if (call.random().percent(30)) {
        call.result("write", pwrite(file, data.data(), data.size() / 3, offset));
    }
    const ssize_t loaded = pwrite(scratch, mapping, data.size(), 0);
    if (call.result("load", loaded)) {
        call.received("loaded", pread(scratch, call.tools().buffer.data(), loaded, 0));
    }
    if (call.random().percent(1)) {
        call.result("msync", msync(mapping, data.size(), MS_SYNC));
    }
    if (call.random().percent(3)) {
        call.result("madvise", madvise(mapping, data.size(), MADV_REMOVE));
    }
    munmap(mapping, data.size());
    call.glance(file);
}

void drain_pipe(Call& call) {
    Tools& tools = call.tools();
    call.received("drain", read(tools.pipe_read.get(), tools.buffer.data(), tools.buffer.size()));
}

void splice_out(Call& call) {
    const int file = call.file();
    off_t offset = offset_or_position(call);
    const std::size_t length = call.length();
    call.result("splice",
                splice(file, offset < 0 ? nullptr : &offset, call.tools().pipe_write.get(), nullptr,
                       length, SPLICE_F_NONBLOCK));
    settle_direct_read(file);
    call.outcome().add("offset", offset);
    drain_pipe(call);
    call.glance(file);
}

void splice_in(Call& call) {
    const int file = call.file();
    off_t offset = offset_or_position(call);
    const auto data = call.data();
    const ssize_t staged = write(call.tools().pipe_write.get(), data.data(), data.size());
    call.result("splice", splice(call.tools().pipe_read.get(), nullptr, file,
                                 offset < 0 ? nullptr : &offset, staged, SPLICE_F_NONBLOCK));
    call.outcome().add("offset", offset);
    drain_pipe(call);
    call.glance(file);
}

void send(Call& call) {
    const int from = call.file();
    const int to = call.file();
    off_t offset = call.offset();
    const std::size_t length = call.length();
    // A known departure: a sendfile from a directory fails without touching its access time.
    if (struct stat status{}; fstat(from, &status) == 0 && S_ISDIR(status.st_mode)) {
        call.outcome().add("source", -EISDIR);
        return;
    }
    call.result("sendfile", sendfile(to, from, &offset, length));
    call.outcome().add("offset", offset);
    call.glance(to);
}

void copy_range(Call& call) {
    const int from = call.file();
    const int to = call.file();
    off_t from_offset = call.offset();
    off_t to_offset = call.offset();
    // A known departure: until a stat, the VFS cuts a copy to the size that qufs last saw.
    if (struct stat status{}; call.tools().lower_changes) {
        fstat(from, &status);
    }
    call.result("copy", copy_file_range(from, &from_offset, to, &to_offset, call.length(), 0));
    call.outcome().add("offset", to_offset);
    call.glance(to);
    call.glance(from);
}

void clone_range(Call& call) {
    file_clone_range range{};
    range.src_fd = call.file();
    const int to = call.file();
    if (call.random().percent(70)) {
        range.src_offset = call.offset() & kBlockMask;
        range.dest_offset = call.offset() & kBlockMask;
        range.src_length = call.length();
    }
    call.result("clone", ioctl(to, FICLONERANGE, &range));
    call.glance(to);
}

template <auto Engine>
void transfer(Call& call) {
    const int file = call.file();
    struct stat status {};
    // A request on a FIFO could wait for ever.
    if (fstat(file, &status) < 0 || !S_ISREG(status.st_mode)) {
        call.outcome().add("regular", -EINVAL);
        return;
    }
    const bool writing = call.note("writing", call.random().percent(50));
    const Transfer request{writing ? Transfer::Kind::write : Transfer::Kind::read, file,
                           writing ? call.data() : call.space(), call.offset()};
    // With O_NONBLOCK, io_uring may give up on whatever would wait for the disk.
    fcntl(file, F_SETFL, fcntl(file, F_GETFL) & ~O_NONBLOCK);
    const std::int64_t count = (call.tools().*Engine).run({&request, 1}).front();
    if (call.outcome().add("transfer", count) > 0 && !writing) {
        call.received("read", count);
    }
    settle_direct_read(file);
    call.glance(file);
}

void synchronize(Call& call) {
    const int file = call.descriptor();
    switch (call.note("how", call.random().below(4))) {
        case 0:
            call.result("fsync", fsync(file));
            break;
        case 1:
            call.result("fdatasync", fdatasync(file));
            break;
        case 2:
            call.result("sync_file_range", sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE));
            break;
        default:
            call.outcome().add("fadvise", -posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED));
    }
}

void set_status_flags(Call& call) {
    const int file = call.file();
    int flags = O_NONBLOCK;
    for (const int flag : {O_APPEND, O_DIRECT, O_NOATIME}) {
        flags |= call.random().maybe(15, flag);
    }
    call.result("F_SETFL", fcntl(file, F_SETFL, call.note("flags", flags)));
    call.result("F_GETFL", fcntl(file, F_GETFL));
}

void poll_file(Call& call) {
    pollfd request{call.file(), POLLIN | POLLOUT, 0};
    call.result("poll", poll(&request, 1, 0));
    call.outcome().add("events", request.revents);
}

void lock_file(Call& call) {
    const int file = call.descriptor();
    const int how = call.note("how", call.random().pick({LOCK_SH, LOCK_EX, LOCK_UN}));
    call.result("flock", flock(file, how | LOCK_NB));
}

void lock_range(Call& call) {
    const int file = call.file();
    const int command = call.random().pick({F_SETLK, F_GETLK, F_OFD_SETLK, F_OFD_GETLK});
    struct flock lock {};
    lock.l_type = call.note("type", call.random().pick<short>({F_RDLCK, F_WRLCK, F_UNLCK}));
    lock.l_whence = call.note("whence", call.random().percent(85) ? SEEK_SET : SEEK_END);
    lock.l_start = call.offset();
    lock.l_len = static_cast<off_t>(call.length());
    call.result("fcntl", fcntl(file, call.note("command", command), &lock));
    call.outcome().add("type", lock.l_type);
    call.outcome().add("start", lock.l_start);
    call.outcome().add("length", lock.l_len);
    call.outcome().add("is_process", lock.l_pid > 0);
}

}  // namespace

std::vector<Operation> data_operations() {
    return {
        {"read", 70, Reach::descriptors, read_file},
        {"write", 60, Reach::descriptors, write_file},
        {"read path", 20, Reach::paths, read_path},
        {"write path", 10, Reach::paths, write_path},
        {"lseek", 20, Reach::descriptors, seek},
        {"ftruncate", 10, Reach::descriptors, truncate_file},
        {"truncate", 6, Reach::paths, truncate_path},
        {"fallocate", 10, Reach::descriptors, allocate},
        {"mmap", 14, Reach::descriptors, map},
        {"splice out", 8, Reach::descriptors, splice_out},
        {"splice in", 6, Reach::descriptors, splice_in},
        {"sendfile", 6, Reach::descriptors, send},
        {"copy_file_range", 8, Reach::descriptors, copy_range},
        {"reflink", 5, Reach::descriptors, clone_range},
        {"aio", 8, Reach::descriptors, transfer<&Tools::aio>},
        {"io_uring", 8, Reach::descriptors, transfer<&Tools::ring>},
        {"sync", 2, Reach::descriptors, synchronize},
        {"F_SETFL", 8, Reach::descriptors, set_status_flags},
        {"poll", 3, Reach::descriptors, poll_file},
        {"flock", 15, Reach::descriptors, lock_file},
        {"fcntl lock", 25, Reach::descriptors, lock_range},
    };
}

}  // namespace qufs::differential
