// SPDX-License-Identifier: GPL-2.0-only
// One operation on one side: it draws the arguments and collects what came back.
//
// No path leaves the tree under test. A symbolic link holds only plain names, so following one
// always descends, and ".." only ever comes directly after a name.
#pragma once

#include <array>
#include <span>
#include <string>

#include "async_io.hpp"
#include "io/fd.hpp"
#include "random.hpp"
#include "record.hpp"

namespace qufs::differential {

inline constexpr std::size_t kBlock = 4096;
inline constexpr std::size_t kTransferMax = 16 * kBlock;

// The callers, each with a group of the same number. The last two are also in kSharedGroup.
inline constexpr std::array<uid_t, 4> kUsers{0, 2001, 2002, 2003};
inline constexpr gid_t kSharedGroup = 2100;

// One tree, and the files that a worker has open in it.
struct Side {
    Fd root;
    std::array<Fd, 8> files;
    std::array<Fd, 2> directories;
};

// What a worker's calls need besides the tree.
struct Tools {
    Tools();

    alignas(kBlock) std::array<char, 2 * kTransferMax> noise{};
    alignas(kBlock) std::array<char, kTransferMax> buffer{};
    Fd pipe_read;
    Fd pipe_write;
    Fd scratch;  // mappings are copied through this file, so that a bad page is EFAULT, not SIGBUS
    Aio aio;
    Ring ring;
    bool lower_changes = false;  // whether some calls go around the mount
    std::string suffix;          // ends each name; if it is set, other workers share the root
};

// What a name is most likely to be. Any name can come to be anything.
enum class Likely { file, directory, link, anything };

struct Path {
    int base;
    std::string text;

    [[nodiscard]] const char* c_str() const { return text.c_str(); }
};

struct Trace {
    std::string paths;
    Record arguments;
    Record outcome;

    void clear();
};

class Call {
  public:
    // Without @relative, every path starts at the side's root.
    Call(Random random, Side& side, Tools& tools, Trace& trace, bool relative)
        : random_(random), side_(side), tools_(tools), trace_(trace), relative_(relative) {}

    Random& random() { return random_; }
    Tools& tools() { return tools_; }
    Record& outcome() { return trace_.outcome; }

    // Each of these draws an argument and notes it for the report.
    template <typename Value>
    Value note(std::string_view name, Value value) {
        return trace_.arguments.add(name, value);
    }
    std::string name(Likely likely);
    Path path(Likely likely);
    Fd& file_slot();
    Fd& directory_slot();
    int file() { return file_slot().get(); }
    int descriptor() { return random_.percent(85) ? file() : directory_slot().get(); }
    mode_t mode();
    uid_t user() { return note("user", kUsers.at(random_.below(kUsers.size()))); }
    gid_t group() { return random_.percent(30) ? note("group", kSharedGroup) : user(); }
    off_t offset();
    std::size_t length();
    std::span<char> data();   // bytes to write
    std::span<char> space();  // room to read into

    // Each of these records an outcome.
    bool result(std::string_view name, std::int64_t value) {
        return outcome().add_result(name, value);
    }
    bool opened(const Fd& file) { return result("open", file ? 0 : -1); }
    void received(std::string_view name, std::int64_t count);
    void stat(int base, const char* path, int flags);

    // These look only some of the time, since looking could refresh a stale attribute.
    void glance(int descriptor);
    void glance(const Path& path);

  private:
    Random random_;
    Side& side_;
    Tools& tools_;
    Trace& trace_;
    bool relative_;
};

// The path that reopens a descriptor.
std::string proc_path(int descriptor);
// The path, for a call that takes no base.
std::string proc_path(const Path& path);

}  // namespace qufs::differential
