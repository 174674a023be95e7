// SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note
// Policies in C++20. A policy is a class with any of these members, then QUFS_POLICY():
//
//     explicit P(const Setup&);                  // throws if the settings are wrong
//     void names(const Call&) const;
//     Content content(const Call&) const;
//     bool edit(const Call&, const Edit&) const;
//     void generate(const Call&, const Job&) const;   // throws Withhold for a file it can't handle
//     void cache_insert(const Call&) const;
//     qufs_eviction cache_evict(const Call&, const Content&) const;
//     void merge(const Call&, const Job&) const;      // throws Withhold to refuse the edit
//
// Any other exception fails the request. policy.h says what each hook and accessor means.
#pragma once

#include <fnmatch.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdint>
#include <new>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <type_traits>
#include <vector>

#include "policy.h"

namespace qufs::plugin {

struct Withhold : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// Ids are written in decimal, and anything else is a name.
inline bool is_id(std::string_view word) {
    return !word.empty() && word.find_first_not_of("0123456789") == std::string_view::npos;
}

// Shell wildcards, except that a backslash is itself. What is unknown matches nothing.
inline bool matches(const std::string& pattern, const char* text, int flags = 0) {
    return *text != '\0' && ::fnmatch(pattern.c_str(), text, flags | FNM_NOESCAPE) == 0;
}

class Setup {
  public:
    explicit Setup(const qufs_call* call) : call_(call) {}

    [[nodiscard]] std::span<const qufs_setting> settings() const {
        return {call_->settings, call_->setting_count};
    }
    void declare(qufs_declaration what, const std::string& word) const {
        call_->declare(call_, what, word.c_str());
    }

  private:
    const qufs_call* call_;
};

struct Content : qufs_content {
    static Content stored(std::size_t index = 0) { return make(QUFS_SERVE_STORED, index); }
    static Content withheld(std::size_t index = 0) { return make(QUFS_SERVE_WITHHELD, index); }
    static Content generated(std::size_t index = 0, std::string_view how = {}, __u32 options = 0) {
        if (how.size() > QUFS_ARGUMENT_MAX) {
            throw std::length_error("the generator's argument is too long");
        }
        Content content = make(QUFS_SERVE_GENERATED, index);
        content.flags = options;
        std::copy(how.begin(), how.end(), content.argument);
        return content;
    }

  private:
    static Content make(qufs_serving how, std::size_t index) {
        return {{sizeof(qufs_content), how, static_cast<__u32>(index), 0, {}}};
    }
};

struct Edit {
    qufs_edit_kind kind;
    const qufs_content* content;  // null for a new file and for the policy file
};

struct Range {
    __u64 offset = 0;
    __u64 length = 0;
};

struct Whereabouts {
    qufs_presence presence = QUFS_ABSENT;
    __u64 remote_bytes = 0;
};

class Call {
  public:
    explicit Call(const qufs_call* call) : call_(call) {}

    [[nodiscard]] std::string stem() const { return call_->stem; }
    [[nodiscard]] std::string default_name() const { return call_->default_name; }
    [[nodiscard]] std::string name() const { return call_->name; }
    [[nodiscard]] std::string_view view() const { return call_->view; }
    [[nodiscard]] std::span<const char* const> representations() const {
        return {call_->representations, call_->representation_count};
    }
    [[nodiscard]] __u64 file_size(std::size_t index) const {
        return call_->file_size(call_, static_cast<__u32>(index));
    }
    [[nodiscard]] std::string read(std::size_t index, __u64 offset, __u32 length) const {
        std::string bytes(length, '\0');
        const __s64 count =
            call_->read(call_, static_cast<__u32>(index), offset, bytes.data(), length);
        if (count < 0) {
            throw std::system_error(static_cast<int>(-count), std::generic_category(), "read");
        }
        bytes.resize(static_cast<std::size_t>(count));
        return bytes;
    }

    [[nodiscard]] bool anonymous() const { return (call_->flags & QUFS_CALL_ANONYMOUS) != 0; }
    [[nodiscard]] bool opened() const { return (call_->flags & QUFS_CALL_OPENED) != 0; }
    [[nodiscard]] bool requested() const { return (call_->flags & QUFS_CALL_REQUESTED) != 0; }
    [[nodiscard]] bool is_being_written() const { return call_->is_being_written(call_) != 0; }
    [[nodiscard]] Whereabouts locate(const Content& content) const {
        Whereabouts found;
        found.presence =
            static_cast<qufs_presence>(call_->locate(call_, &content, &found.remote_bytes));
        return found;
    }
    [[nodiscard]] const char* text(qufs_text which) const { return call_->text(call_, which); }
    [[nodiscard]] std::optional<double> number(qufs_number which) const {
        const double value = call_->number(call_, which);
        return std::isnan(value) ? std::nullopt : std::optional(value);
    }

    // A uid, or a pattern for the user's name.
    [[nodiscard]] bool is_user(const std::string& word) const {
        if (!is_id(word)) {
            return matches(word, text(QUFS_TEXT_USER));
        }
        const auto uid = number(QUFS_NUMBER_UID);
        return uid && std::to_string(static_cast<__u32>(*uid)) == word;
    }
    // A gid, or a pattern for a group's name.
    [[nodiscard]] bool in_group(const std::string& word) const {
        __u32 gid = 0;
        for (__u32 index = 0; const char* group = call_->group(call_, index, &gid); ++index) {
            if (is_id(word) ? std::to_string(gid) == word : matches(word, group)) {
                return true;
            }
        }
        return false;
    }
    // A pattern for the executable's path or, without a slash, for its last component.
    [[nodiscard]] bool runs(const std::string& word) const {
        const char* path = text(QUFS_TEXT_PROGRAM);
        const bool whole = word.find('/') != std::string::npos;
        const std::size_t start = whole ? 0 : std::string_view(path).rfind('/') + 1;
        return matches(word, path + start, FNM_PATHNAME);
    }
    // A pattern for the path of the caller's cgroup, or of one above it.
    [[nodiscard]] bool in_cgroup(const std::string& word) const {
        const std::string path = word.substr(0, word.find_last_not_of('/') + 1);
        return matches(path, text(QUFS_TEXT_CGROUP), FNM_PATHNAME | FNM_LEADING_DIR);
    }

    [[nodiscard]] Range range() const {
        Range range;
        call_->range(call_, &range.offset, &range.length);
        return range;
    }
    void show(const std::string& name) const { call_->show(call_, name.c_str()); }
    void insert(const Content& content) const { call_->insert(call_, &content); }
    void run(const std::vector<std::string>& arguments) const {
        std::vector<const char*> pointers(arguments.size() + 1);
        std::ranges::transform(arguments, pointers.begin(), &std::string::c_str);
        call_->run(call_, pointers.data());
    }
    void explain(const std::string& reason) const { call_->explain(call_, reason.c_str()); }
    void limit_lifetime(__u32 lifetime_ms) const { call_->limit_lifetime(call_, lifetime_ms); }

  private:
    const qufs_call* call_;
};

struct Job : qufs_job {
    // The whole input, as long as it was when the job began.
    [[nodiscard]] std::string read() const { return read_from(input_fd, 0, input_size); }
    [[nodiscard]] std::string read(__u64 offset, __u64 length) const {
        return read_from(input_fd, offset, length);
    }
    [[nodiscard]] std::string read_generated() const {
        return read_from(generated_fd, 0, generated_size);
    }
    [[nodiscard]] std::string read_edited() const { return read_from(edited_fd, 0, edited_size); }
    void write(std::string_view bytes) const {
        while (!bytes.empty()) {
            const ssize_t count = ::write(output_fd, bytes.data(), bytes.size());
            bytes.remove_prefix(checked(count, "cannot write the output"));
        }
    }

  private:
    static std::string read_from(int file, __u64 offset, __u64 length) {
        std::string bytes(length, '\0');
        std::size_t done = 0;
        while (done < bytes.size()) {
            const ssize_t count =
                ::pread(file, &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
            if (count == 0) {
                break;
            }
            done += checked(count, "cannot read the input");
        }
        bytes.resize(done);
        return bytes;
    }
    static std::size_t checked(ssize_t count, const char* action) {
        if (count < 0) {
            throw std::system_error(errno, std::generic_category(), action);
        }
        return static_cast<std::size_t>(count);
    }
};

namespace detail {

// No exception may cross the C interface.
template <typename Policy, typename Body>
int guard(const qufs_call* call, Body body) noexcept {
    try {
        return body(static_cast<const Policy*>(call->state), Call(call));
    } catch (const Withhold& error) {
        call->explain(call, error.what());
        return QUFS_HOOK_REFUSED;
    } catch (const std::bad_alloc&) {
        call->explain(call, "it ran out of memory");
    } catch (const std::exception& error) {
        call->explain(call, error.what());
    }
    return QUFS_HOOK_FAILED;
}

template <typename Policy>
constexpr qufs_policy_hooks hooks_of() {
    qufs_policy_hooks hooks{};
    hooks.size = sizeof hooks;
    hooks.configure = [](const qufs_call* raw, void** state) {
        return guard<Policy>(raw, [&](const Policy*, const Call&) {
            if constexpr (std::is_constructible_v<Policy, const Setup&>) {
                *state = new Policy(Setup(raw));
            } else if (raw->setting_count == 0) {
                *state = new Policy();
            } else {
                throw std::invalid_argument(std::string("unknown setting \"") +
                                            raw->settings[0].key + "\"; it takes none");
            }
            return QUFS_HOOK_DONE;
        });
    };
    hooks.release = [](void* state) { delete static_cast<Policy*>(state); };
    if constexpr (requires { &Policy::names; }) {
        hooks.names = [](const qufs_call* raw) {
            return guard<Policy>(raw, [](const Policy* policy, const Call& call) {
                policy->names(call);
                return QUFS_HOOK_DONE;
            });
        };
    }
    if constexpr (requires { &Policy::content; }) {
        hooks.content = [](const qufs_call* raw, qufs_content* content) {
            return guard<Policy>(raw, [&](const Policy* policy, const Call& call) {
                const Content chosen = policy->content(call);
                *content = static_cast<const qufs_content&>(chosen);
                return QUFS_HOOK_DONE;
            });
        };
    }
    if constexpr (requires { &Policy::edit; }) {
        hooks.edit = [](const qufs_call* raw, __u32 kind, const qufs_content* content) {
            return guard<Policy>(raw, [&](const Policy* policy, const Call& call) {
                const Edit edit{static_cast<qufs_edit_kind>(kind), content};
                return policy->edit(call, edit) ? QUFS_HOOK_DONE : QUFS_HOOK_REFUSED;
            });
        };
    }
    if constexpr (requires { &Policy::generate; }) {
        hooks.generate = [](const qufs_call* raw, const qufs_job* job) {
            return guard<Policy>(raw, [&](const Policy* policy, const Call& call) {
                policy->generate(call, Job{*job});
                return QUFS_HOOK_DONE;
            });
        };
    }
    if constexpr (requires { &Policy::cache_insert; }) {
        hooks.cache_insert = [](const qufs_call* raw) {
            return guard<Policy>(raw, [](const Policy* policy, const Call& call) {
                policy->cache_insert(call);
                return QUFS_HOOK_DONE;
            });
        };
    }
    if constexpr (requires { &Policy::cache_evict; }) {
        hooks.cache_evict = [](const qufs_call* raw, const qufs_content* content, __u32* eviction) {
            return guard<Policy>(raw, [&](const Policy* policy, const Call& call) {
                *eviction = policy->cache_evict(call, Content{*content});
                return QUFS_HOOK_DONE;
            });
        };
    }
    if constexpr (requires { &Policy::merge; }) {
        hooks.merge = [](const qufs_call* raw, const qufs_job* job) {
            return guard<Policy>(raw, [&](const Policy* policy, const Call& call) {
                policy->merge(call, Job{*job});
                return QUFS_HOOK_DONE;
            });
        };
    }
    return hooks;
}

}  // namespace detail

// The members of struct qufs_policy_manifest that a policy chooses.
struct Manifest {
    std::string_view summary{};
    std::string_view views{};
    __u32 memory_mib = 0;
    __u32 output_mib = 0;
    __u32 generate_ms_per_mib = 0;
    __u32 flags = 0;
    std::string_view program{};

    // Text that is too long for its member does not compile.
    [[nodiscard]] consteval qufs_policy_manifest flatten() const {
        qufs_policy_manifest flat{sizeof flat,
                                  QUFS_POLICY_ABI,
                                  memory_mib,
                                  output_mib,
                                  generate_ms_per_mib,
                                  flags,
                                  {},
                                  {},
                                  {}};
        *std::copy(summary.begin(), summary.end(), flat.summary) = '\0';
        *std::copy(views.begin(), views.end(), flat.views) = '\0';
        *std::copy(program.begin(), program.end(), flat.program) = '\0';
        return flat;
    }
};

}  // namespace qufs::plugin

// QUFS_POLICY(Class, .summary = "...", .views = "a b");
#define QUFS_POLICY(Policy, ...)                                                               \
    constinit const qufs_policy_hooks qufs_hooks = ::qufs::plugin::detail::hooks_of<Policy>(); \
    constinit const qufs_policy_manifest qufs_manifest =                                       \
        ::qufs::plugin::Manifest{__VA_ARGS__}.flatten()
