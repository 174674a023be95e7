// SPDX-License-Identifier: GPL-2.0-only
// Operations that open, make, move, list and remove names.
#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include <cstdio>

#include "operations.hpp"

namespace qufs::differential {
namespace {

// Always O_NONBLOCK, since the name may be a FIFO's.
int open_flags(Call& call) {
    Random& random = call.random();
    int flags = O_NONBLOCK | random.pick({O_RDWR, O_RDWR, O_RDWR, O_RDWR, O_RDONLY, O_WRONLY});
    for (const int flag : {O_TRUNC, O_APPEND, O_DIRECT, O_NOFOLLOW, O_NOATIME}) {
        flags |= random.maybe(7, flag);
    }
    if (random.below(300) == 0) {
        flags |= random.pick({O_SYNC, O_DSYNC});
    }
    return call.note("flags", flags | random.maybe(2, O_PATH));
}

void keep(Call& call, Fd& slot, int descriptor) {
    Fd file(descriptor);
    if (call.opened(file)) {
        slot = std::move(file);
        call.glance(slot.get());
    }
}

void open_file(Call& call) {
    const Path path = call.path(Likely::file);
    const int flags = open_flags(call);
    const int create = call.note("create", call.random().pick({0, O_CREAT, O_CREAT, O_CREAT,  //
                                                               O_CREAT | O_EXCL}));
    const mode_t mode = call.mode();
    Fd& slot = call.file_slot();
    keep(call, slot, openat(path.base, path.c_str(), flags | create, mode));
}

void open_directory(Call& call) {
    const Path path = call.path(Likely::directory);
    const int flags = call.note("flags", O_DIRECTORY | call.random().maybe(10, O_PATH));
    Fd& slot = call.directory_slot();
    keep(call, slot, openat(path.base, path.c_str(), flags));
}

void open_temporary(Call& call) {
    const Path path = call.path(Likely::directory);
    const int flags = (open_flags(call) & ~O_PATH) | call.random().maybe(15, O_EXCL);
    const mode_t mode = call.mode();
    Fd& slot = call.file_slot();
    keep(call, slot, openat(path.base, path.c_str(), flags | O_TMPFILE, mode));
}

void reopen(Call& call) {
    const std::string path = proc_path(call.file());
    const int flags = open_flags(call) & ~O_NOFOLLOW;
    Fd& slot = call.file_slot();
    keep(call, slot, open(path.c_str(), flags));
}

void close_file(Call& call) {
    call.result("close", close(call.file_slot().release()));
}

void make_directory(Call& call) {
    const Path path = call.path(Likely::directory);
    call.result("mkdir", mkdirat(path.base, path.c_str(), call.mode()));
    call.glance(path);
}

void make_node(Call& call) {
    const auto type = call.random().pick<mode_t>({S_IFREG, S_IFIFO, S_IFIFO, S_IFSOCK, S_IFCHR});
    const Path path = call.path(Likely::link);
    const dev_t null_device = makedev(1, 3);
    call.result("mknod", mknodat(path.base, path.c_str(), call.note("type", type) | call.mode(),
                                 null_device));
    call.glance(path);
}

void make_symlink(Call& call) {
    std::string target = call.random().percent(25) ? call.name(Likely::directory) + "/" : "";
    target += call.name(Likely::anything);
    const Path path = call.path(Likely::link);
    call.result("symlink", symlinkat(target.c_str(), path.base, path.c_str()));
    call.glance(path);
}

void read_symlink(Call& call) {
    const Path path = call.path(Likely::link);
    const std::size_t room = call.random().pick({2, 4096, 4096});
    call.received("readlink",
                  readlinkat(path.base, path.c_str(), call.tools().buffer.data(), room));
    call.glance(path);
}

void link_name(Call& call) {
    const Path from = call.path(Likely::anything);
    const Path to = call.path(Likely::file);
    const int flags = call.note("flags", call.random().maybe(30, AT_SYMLINK_FOLLOW));
    call.result("link", linkat(from.base, from.c_str(), to.base, to.c_str(), flags));
    call.glance(from);
}

void link_descriptor(Call& call) {
    const int file = call.file();
    const Path to = call.path(Likely::file);
    call.result("link",
                linkat(AT_FDCWD, proc_path(file).c_str(), to.base, to.c_str(), AT_SYMLINK_FOLLOW));
    call.glance(file);
}

void remove_name(Call& call) {
    const Path path = call.path(Likely::anything);
    call.result("unlink", unlinkat(path.base, path.c_str(), 0));
    call.glance(path);
}

void remove_directory(Call& call) {
    const Path path = call.path(Likely::directory);
    call.result("rmdir", unlinkat(path.base, path.c_str(), AT_REMOVEDIR));
    call.glance(path);
}

template <unsigned Flags>
void rename_name(Call& call) {
    const Likely likely =
        call.random().pick({Likely::file, Likely::file, Likely::directory, Likely::link});
    const Path from = call.path(likely);
    const Path to = call.path(likely);
    call.result("rename", renameat2(from.base, from.c_str(), to.base, to.c_str(), Flags));
    call.glance(from);
    call.glance(to);
}

void list_path(Call& call) {
    const Path path = call.path(Likely::directory);
    const Fd directory(
        openat(path.base, call.random().percent(30) ? "." : path.c_str(), O_DIRECTORY));
    if (call.opened(directory)) {
        call.outcome().add_listing(directory.get(), call.random().pick({300, 4096}),
                                   call.tools().suffix);
    }
}

void list_again(Call& call) {
    const int directory = call.directory_slot().get();
    if (call.result("rewind", lseek(directory, 0, SEEK_SET))) {
        call.outcome().add_listing(directory, kBlock, "");
        call.glance(directory);
    }
}

void check_access(Call& call) {
    const Path path = call.path(Likely::anything);
    const unsigned want = call.note("want", call.random().below(8));
    call.result("access", syscall(SYS_faccessat2, path.base, path.c_str(), want, AT_EACCESS));
}

}  // namespace

std::vector<Operation> name_operations() {
    return {
        {"open", 90, Reach::descriptors, open_file},
        {"open directory", 12, Reach::descriptors, open_directory},
        {"open temporary", 4, Reach::descriptors, open_temporary},
        {"reopen", 6, Reach::descriptors, reopen},
        {"close", 6, Reach::descriptors, close_file},
        {"mkdir", 30, Reach::paths, make_directory},
        {"mknod", 6, Reach::paths, make_node},
        {"symlink", 14, Reach::paths, make_symlink},
        {"readlink", 14, Reach::paths, read_symlink},
        {"link", 18, Reach::paths, link_name},
        {"link descriptor", 8, Reach::descriptors, link_descriptor},
        {"unlink", 70, Reach::paths, remove_name},
        {"rmdir", 12, Reach::paths, remove_directory},
        {"rename", 24, Reach::paths, rename_name<0>},
        {"rename noreplace", 8, Reach::paths, rename_name<RENAME_NOREPLACE>},
        {"rename exchange", 10, Reach::paths, rename_name<RENAME_EXCHANGE>},
        {"rename whiteout", 2, Reach::paths, rename_name<RENAME_WHITEOUT>},
        {"list", 16, Reach::paths, list_path},
        {"list again", 8, Reach::descriptors, list_again},
        {"access", 25, Reach::paths, check_access},
    };
}

}  // namespace qufs::differential
