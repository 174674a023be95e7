// SPDX-License-Identifier: GPL-2.0-only
#include "policy/subject.hpp"

#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "policy/file_state.hpp"

namespace qufs::policy {
namespace {

// For an answer that rests on a file which none of its witnesses can watch.
constexpr std::uint32_t kUnwatchedLifetimeMs = 1000;

Fd duplicate(int descriptor) {
    return Fd(checked(::fcntl(descriptor, F_DUPFD_CLOEXEC, 0), "cannot copy a descriptor"));
}

// What is read of the file after this belongs to this status, or to a later change time.
Subject::File observe_before_reading(int descriptor) {
    Subject::File file;
    file.status = stat_of(descriptor);
    file.settled = settle(file.status);
    return file;
}

void rest_on(const Subject::File& file, qufs_witness& witness, Answer& answer) {
    watch(witness, file.status);
    if (!file.settled) {
        answer.lifetime_ms = 0;
    }
}

}  // namespace

Subject::Subject(const Source& source) : source_(source) {
    if (source.kind == SourceKind::kContainer) {
        enter_container(source.fd);
        list_representations();
        return;
    }
    File& file = files_.emplace_back();
    file.name = source.name;
    if (source.past != nullptr) {
        file.status.st_size = static_cast<off_t>(source.past->size);
        return;
    }
    if (source.kind == SourceKind::kInContainer) {
        enter_container(source.directory_fd);
    }
    if (source.fd >= 0) {
        file.status = stat_of(source.fd);
        file.settled = is_settled(file.status);
        if (!S_ISREG(file.status.st_mode)) {
            throw Error(EINVAL, "it is not a regular file");
        }
    }
}

void Subject::enter_container(int container) {
    container_ = observe_before_reading(container);
    policy_fd_ = look_up(container, QUFS_POLICY_FILE);
    if (policy_fd_) {
        policy_file_ = observe_before_reading(policy_fd_.get());
    } else if (errno != ENOENT) {
        throw_errno("cannot open " QUFS_POLICY_FILE);
    }
}

void Subject::list_representations() {
    std::vector<DirectoryEntry> entries = list_directory(source_.fd);
    std::erase_if(entries, [](const auto& entry) {
        return entry.name == QUFS_POLICY_FILE || entry.name.starts_with(QUFS_SHARED_PREFIX) ||
               qufs_name_is_nfs_leftover(entry.name.data(), entry.name.size());
    });
    if (entries.size() > kRepresentationsMax) {
        throw Error(E2BIG, fmt::format("it holds more than {} files", kRepresentationsMax));
    }
    std::ranges::sort(entries, {}, &DirectoryEntry::name);
    for (DirectoryEntry& entry : entries) {
        const auto status = stat_at(source_.fd, entry.name);
        if (status && S_ISREG(status->st_mode)) {
            files_.push_back({std::move(entry.name), *status, is_settled(*status)});
        }
    }
}

std::string Subject::default_name() const {
    const std::string& name = source_.name;
    return source_.kind == SourceKind::kContainer
               ? name.substr(0, qufs_name_stem(name.data(), name.size()))
               : name;
}

bool Subject::is_policy_file() const {
    return source_.kind == SourceKind::kInContainer && source_.name == QUFS_POLICY_FILE;
}

std::optional<uid_t> Subject::policy_file_owner() const {
    return policy_fd_ ? std::optional(policy_file_.status.st_uid) : std::nullopt;
}

std::optional<Binding> Subject::binding() const {
    if (source_.kind == SourceKind::kImplicit || source_.past != nullptr) {
        if (source_.rule == nullptr) {
            throw Error(EINVAL, "it has no rule");
        }
        return *source_.rule;
    }
    if (!policy_fd_) {
        return std::nullopt;
    }
    if (!S_ISREG(policy_file_.status.st_mode)) {
        throw Error(EINVAL, QUFS_POLICY_FILE " is not a regular file");
    }
    const Fd file = open_for_reading(policy_fd_.get(), QUFS_POLICY_FILE);
    try {
        return parse_policy_file(read_all(file.get(), kPolicyFileMaxBytes, QUFS_POLICY_FILE));
    } catch (const Error& error) {
        throw Error(error.code() == EFBIG ? EINVAL : error.code(), error.what());
    }
}

Fd Subject::open(std::size_t index) const {
    if (source_.kind != SourceKind::kContainer) {
        return duplicate(source_.fd);
    }
    const File& file = files_.at(index);
    Fd opened = look_up(source_.fd, file.name);
    if (!opened && errno != ENOENT) {
        const int code = errno;
        throw_errno("cannot open " + quote(file.name), code);
    }
    if (!opened || !S_ISREG(stat_of(opened.get()).st_mode)) {
        throw Error(ESTALE, quote(file.name) + " has just left its container");
    }
    return opened;
}

std::string Subject::path_of(std::size_t index) const {
    if (source_.directory_path.empty()) {
        return {};
    }
    const std::string path = join_path(source_.directory_path, source_.name);
    return source_.kind == SourceKind::kContainer ? join_path(path, files_.at(index).name) : path;
}

Finding Subject::read(const Query& request) const {
    if (request.representation >= files_.size() || request.length > QUFS_READ_MAX) {
        return {EINVAL, {}};
    }
    try {
        if (const Past* past = source_.past) {
            const std::uint64_t offset = std::min<std::uint64_t>(request.offset, past->size);
            std::string bytes(std::min<std::uint64_t>(request.length, past->size - offset), '\0');
            past->read(offset, bytes);
            return {0, std::move(bytes)};
        }
        const std::string& name = files_[request.representation].name;
        const Fd file = open_for_reading(open(request.representation).get(), name);
        ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_RANDOM);  // a hook wants headers, not the rest
        std::string bytes(request.length, '\0');
        bytes.resize(checked(
            ::pread(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(request.offset)),
            "cannot read"));
        return {0, std::move(bytes)};
    } catch (const Error& error) {
        return {static_cast<std::uint32_t>(error.code()), {}};
    }
}

Answer Subject::begin_answer() const {
    Answer answer;
    const auto keep = [&](int descriptor) {
        return answer.descriptors.emplace_back(duplicate(descriptor)).get();
    };
    answer.source_name = source_.name;
    answer.source.fd = keep(source_.fd);
    if (source_.kind == SourceKind::kContainer) {
        rest_on(container_, answer.source, answer);
    } else if (source_.kind == SourceKind::kInContainer) {
        answer.container.fd = keep(source_.directory_fd);
        rest_on(container_, answer.container, answer);
    }
    if (policy_fd_) {
        answer.policy_file.fd = keep(policy_fd_.get());
        rest_on(policy_file_, answer.policy_file, answer);
    }
    return answer;
}

void Subject::depend_on(std::size_t index, Answer& answer) const {
    const File& file = files_.at(index);
    if (source_.kind != SourceKind::kContainer) {
        rest_on(file, answer.source, answer);
        return;
    }
    const auto shown = std::ranges::find(answer.shown, file.name, &Shown::representation);
    if (shown != answer.shown.end()) {
        rest_on(file, shown->wire.origin, answer);
    } else {
        answer.lifetime_ms = std::min(answer.lifetime_ms, kUnwatchedLifetimeMs);
    }
}

}  // namespace qufs::policy
