// SPDX-License-Identifier: GPL-2.0-only
#include "remote/site.hpp"

namespace qufs::test {

Export::Export() {
    checked(::chown(disk.path().c_str(), trusted_user.uid, trusted_user.gid), "chown");
}

void Export::plant(const Path& name, std::string_view bytes, mode_t mode) const {
    const ActingAs owner(trusted_user);
    fs::create_directories((disk / name).parent_path());
    write_file(disk / name, bytes, mode);
}

Machine::Machine(const Export& shared, const std::string& version, const std::string& options)
    : client(shared.server, version),
      mount(client.path(), scratch_directory(),
            "store=" + store.native() + ",cache=" + cache.native() + ',' + options) {
    // An emulated machine can be slow enough to miss the usual ones.
    must_run({"qufs", "config", mount.path(), "set", "generator-deadline", "60000"});
}

void Machine::forget_pages() const {
    const ActingAs owner(trusted_user);
    for (const auto& entry : fs::recursive_directory_iterator(client.path())) {
        if (entry.is_regular_file()) {
            ::posix_fadvise(open_file(entry.path(), O_RDONLY).get(), 0, 0, POSIX_FADV_DONTNEED);
        }
    }
}

Report report_of(const Mount& mount, Command arguments) {
    arguments.insert(arguments.begin(), {"qufs", "--json"});
    return Report(run(arguments, {.directory = mount.path()}).out);
}

bool comes_to_cache(const Mount& mount, std::uint64_t files) {
    return eventually(
        [&] {
            std::this_thread::sleep_for(std::chrono::milliseconds(500));
            const Report status = report_of(mount, {"status", mount.path()});
            return status.number("/cache/files") == files && status.number("/cache/backlog") == 0;
        },
        std::chrono::seconds(600));
}

std::string sample(const std::string& name) {
    return read_file(build_dir() / "tests/samples" / name);
}

int rewrite(const Path& path, std::string_view bytes, int flags) {
    Fd file(::open(path.c_str(), O_WRONLY | O_CLOEXEC | flags));
    for (std::size_t at = 0; file && at < bytes.size(); at += kPage) {
        if (::write(file.get(), &bytes[at], std::min(kPage, bytes.size() - at)) < 0) {
            return errno;
        }
    }
    return file ? error_of(::close(file.release())) : errno;
}

}  // namespace qufs::test
