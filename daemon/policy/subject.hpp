// SPDX-License-Identifier: GPL-2.0-only
// A source as it is on disk, read once for one question: its representations and its policy.
#pragma once

#include <sys/stat.h>

#include <optional>
#include <string>
#include <vector>

#include "policy/answer.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy {

inline constexpr std::size_t kRepresentationsMax = 4096;

class Subject {
  public:
    struct File {
        std::string name;
        struct stat status {};
        bool settled = true;  // when the status was taken
    };

    // The source must outlive it. Throws Error if the lower cannot be read.
    explicit Subject(const Source& source);

    [[nodiscard]] const Source& source() const { return source_; }
    [[nodiscard]] const std::vector<File>& files() const { return files_; }
    // What the quFile is called unless a name hook says otherwise.
    [[nodiscard]] std::string default_name() const;
    // Whether the source is the .policy of its container.
    [[nodiscard]] bool is_policy_file() const;
    [[nodiscard]] std::optional<uid_t> policy_file_owner() const;

    // Empty for a container without a policy file. Throws Error(EINVAL) if that cannot be parsed.
    [[nodiscard]] std::optional<Binding> binding() const;

    // An O_PATH descriptor. Throws Error(ESTALE) if the file has gone since it was listed.
    [[nodiscard]] Fd open(std::size_t index) const;
    [[nodiscard]] Finding read(const Query& request) const;
    // A representation's path from the lower root.
    [[nodiscard]] std::string path_of(std::size_t index) const;

    // An answer that shows nothing yet, with the witnesses of the source and its container.
    [[nodiscard]] Answer begin_answer() const;
    // Makes the answer lapse when a file changes whose size or bytes the policy looked at.
    void depend_on(std::size_t index, Answer& answer) const;

  private:
    void enter_container(int container);
    void list_representations();

    const Source& source_;
    std::vector<File> files_;
    File container_;
    File policy_file_;
    Fd policy_fd_;
};

}  // namespace qufs::policy
