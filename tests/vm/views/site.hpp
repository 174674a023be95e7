// SPDX-License-Identifier: GPL-2.0-only
// A mount on a fresh lower, and ways to ask what each user gets from it.
//
// Everything that a Site creates is open to all by its mode, and the kernel's own protection of
// hard links is off, so any refusal is qufs's.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "io/fd.hpp"
#include "support/guest.hpp"
#include "support/report.hpp"

namespace qufs::test {

using Catch::Matchers::Contains;
using Names = std::vector<std::string>;

// A dotenv file, and what the redact policy makes of it. Their sizes differ.
inline const std::string original = "API_KEY=sk-live-4f9a07c1e2b8d356\nPORT=8080\n";
inline const std::string masked = "API_KEY=REDACTED\nPORT=REDACTED\n";

// Runs an action at the end of the scope, however the test goes.
class Finally {
  public:
    explicit Finally(std::function<void()> action) : action_(std::move(action)) {}
    Finally(const Finally&) = delete;
    Finally& operator=(const Finally&) = delete;
    ~Finally() { action_(); }

  private:
    std::function<void()> action_;
};

struct Site {
    explicit Site(LowerType type = LowerType::ext4, Placement placement = Placement::elsewhere);

    Path operator/(const Path& name) const { return mount / name; }

    // Writes a file through the mount as root, making its directories as needed.
    void put(const Path& name, const std::string& content) const;

    void add_rule(const std::string& directory, const std::string& glob, const std::string& policy,
                  const Names& settings = {}) const;
    // Redacts *.env there for everyone except root and "trusted".
    void protect(const std::string& directory = ".") const;

    // Makes NAME.quFile by system calls alone, under the select policy with these cases.
    void make_qufile(const std::string& name, const std::map<std::string, std::string>& files,
                     const Names& cases) const;

    // Runs the CLI with --json, and throws unless it succeeds.
    [[nodiscard]] Report report(Command arguments, const User& user = root_user) const;

    // The file's bytes as that user reads them, or an errno's name such as "EACCES".
    [[nodiscard]] std::string read(const User& user, const Path& name) const;
    // The directory's names as that user lists them, sorted.
    [[nodiscard]] Names list(const User& user, const Path& name = ".") const;

    Finally restore_link_protection;
    Lower lower;
    Mount mount;
};

// "ok" if a system call succeeded, and otherwise its errno's name.
std::string result_of(long result);

// The bytes of a file, or an errno's name.
std::string content_of(const Path& path);
std::string content_of(int descriptor);  // from offset 0
std::string mapped_content_of(int descriptor);

// These return the result_of the first call that fails.
std::string try_open(const Path& path, int flags);
std::string try_write(const Path& path, const std::string& content);
std::string try_rename(const Path& from, const Path& to, unsigned flags = 0);
std::string try_link(const Path& from, const Path& to);
std::string try_unlink(const Path& path);
std::string try_stat(const Path& path);

// These throw on failure.
Fd open_file(const Path& path, int flags);
struct stat status_of(const Path& path);

// Calls the function on this thread with the user's credentials.
template <typename Function>
auto acting(const User& user, const Function& function) {
    const ActingAs scope(user);
    return function();
}

// A user that the account database does not know, different for each number.
User stranger(unsigned number);

// The lines of a text that hold the word.
Names lines_with(const std::string& text, const std::string& word);

// Bind-mounts a directory at a new path for the life of the object.
class BindMount {
  public:
    explicit BindMount(const Path& source);
    BindMount(const BindMount&) = delete;
    BindMount& operator=(const BindMount&) = delete;
    ~BindMount();

    [[nodiscard]] const Path& path() const { return path_; }
    Path operator/(const Path& name) const { return path_ / name; }

  private:
    Path path_;
};

}  // namespace qufs::test
