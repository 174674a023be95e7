// SPDX-License-Identifier: GPL-2.0-only
#include "policy/worker/sandbox.hpp"

#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <initializer_list>
#include <memory>

#include "io/error.hpp"
#include "io/file.hpp"
#include "policy/protocol.hpp"

namespace qufs::policy {
namespace {

void limit(int resource, std::uint64_t most) {
    rlimit limits{};
    checked(::getrlimit(resource, &limits), "cannot read a resource limit");
    limits.rlim_cur = limits.rlim_max = std::min<rlim_t>(most, limits.rlim_max);
    checked(::setrlimit(resource, &limits), "cannot set a resource limit");
}

// The memory limit is on top of this, which is terabytes under AddressSanitizer.
std::uint64_t address_space_in_use() {
    const std::string pages = try_read("/proc/self/statm").value_or("0");
    return std::stoull(pages) * static_cast<std::uint64_t>(::sysconf(_SC_PAGESIZE));
}

void report_forbidden_call(int /*signal*/, siginfo_t* info, void* /*context*/) {
    const std::array report{kForbiddenCall, static_cast<std::uint32_t>(info->si_syscall)};
    [[maybe_unused]] const ssize_t sent = ::write(kChannelFd, report.data(), sizeof report);
    ::syscall(SYS_exit_group, 1);
}

class Filter {
  public:
    explicit Filter(std::uint32_t otherwise = SCMP_ACT_TRAP)
        : context_(::seccomp_init(otherwise), ::seccomp_release) {
        if (!context_) {
            throw Error(ENOSYS, "cannot make a seccomp filter");
        }
        require(::seccomp_attr_set(get(), SCMP_FLTATR_ACT_BADARCH, SCMP_ACT_KILL_PROCESS));
        require(::seccomp_attr_set(get(), SCMP_FLTATR_CTL_NNP, 0));  // it is set already
    }

    void add(std::uint32_t action, std::initializer_list<int> calls) {
        for (const int call : calls) {
            require(::seccomp_rule_add(get(), action, call, 0));
        }
    }
    void allow_if(int call, const scmp_arg_cmp& condition) {
        require(::seccomp_rule_add_array(get(), SCMP_ACT_ALLOW, call, 1, &condition));
    }
    void load() { require(::seccomp_load(get())); }

  private:
    static void require(int result) {
        if (result < 0) {
            throw_errno("cannot set up the seccomp filter", -result);
        }
    }
    void* get() { return context_.get(); }

    std::unique_ptr<void, void (*)(void*)> context_;
};

void allow_computing(Filter& filter) {
    filter.add(SCMP_ACT_ALLOW, {SCMP_SYS(read), SCMP_SYS(readv), SCMP_SYS(pread64), SCMP_SYS(write),
                                SCMP_SYS(writev), SCMP_SYS(pwrite64), SCMP_SYS(lseek),
                                SCMP_SYS(ftruncate), SCMP_SYS(close), SCMP_SYS(fstat)});
    filter.add(SCMP_ACT_ALLOW, {SCMP_SYS(brk), SCMP_SYS(mmap), SCMP_SYS(munmap), SCMP_SYS(mremap),
                                SCMP_SYS(mprotect), SCMP_SYS(madvise), SCMP_SYS(futex)});
    filter.add(SCMP_ACT_ALLOW,
               {SCMP_SYS(clock_gettime), SCMP_SYS(gettimeofday), SCMP_SYS(clock_nanosleep),
                SCMP_SYS(restart_syscall), SCMP_SYS(sched_yield), SCMP_SYS(getrandom),
                SCMP_SYS(getpid), SCMP_SYS(gettid), SCMP_SYS(rt_sigprocmask),
                SCMP_SYS(rt_sigreturn), SCMP_SYS(exit), SCMP_SYS(exit_group)});
    filter.allow_if(SCMP_SYS(recvmsg), {0, SCMP_CMP_EQ, kChannelFd, 0});
    // abort() signals the process itself.
    filter.allow_if(SCMP_SYS(tgkill), {0, SCMP_CMP_EQ, static_cast<scmp_datum_t>(::getpid()), 0});
    // qsort() asks for the size of memory, and does without.
    filter.add(SCMP_ACT_ERRNO(EPERM), {SCMP_SYS(sysinfo)});
#ifdef QUFS_SANITIZE
    // The sanitizers probe addresses through a pipe, and look for their signal stack at a throw.
    filter.add(SCMP_ACT_ALLOW, {SCMP_SYS(pipe), SCMP_SYS(pipe2), SCMP_SYS(sigaltstack)});
#endif
}

}  // namespace

void die_with(int lifeline) {
    // PR_SET_PDEATHSIG would fire when the thread that started this process ends.
    constexpr const char* kAction = "cannot watch the daemon";
    checked(::fcntl(lifeline, F_SETOWN, ::getpid()), kAction);
    checked(::fcntl(lifeline, F_SETSIG, SIGKILL), kAction);
    checked(::fcntl(lifeline, F_SETFL, O_ASYNC), kAction);
}

void drop_privileges(unsigned id, std::uint64_t memory_bytes, std::uint64_t output_bytes) {
    checked(::chdir("/"), "cannot leave the working directory");
    limit(RLIMIT_AS, address_space_in_use() + memory_bytes);
    limit(RLIMIT_FSIZE, output_bytes);
    limit(RLIMIT_CORE, 0);
    limit(RLIMIT_NOFILE, 32);
    if (::geteuid() == 0) {
        checked(::setgroups(0, nullptr), "cannot drop groups");
        checked(::setresgid(id, id, id), "cannot change group");
        checked(::setresuid(id, id, id), "cannot change user");
    }
    __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
    std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> none{};
    checked(::syscall(SYS_capset, &header, none.data()), "cannot drop capabilities");
    // Other processes of the same user must not read the secrets that pass through this one.
    checked(::prctl(PR_SET_DUMPABLE, 0, 0, 0, 0), "cannot forbid tracing");
    checked(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "cannot forbid new privileges");
}

void allow_only_loading() {
    struct sigaction action {};
    action.sa_sigaction = report_forbidden_call;
    action.sa_flags = SA_SIGINFO;
    checked(::sigaction(SIGSYS, &action, nullptr), "cannot handle SIGSYS");

    Filter filter;
    allow_computing(filter);
    filter.allow_if(SCMP_SYS(openat), {2, SCMP_CMP_MASKED_EQ, O_ACCMODE | O_CREAT | O_TRUNC, 0});
    filter.add(SCMP_ACT_ALLOW, {SCMP_SYS(newfstatat), SCMP_SYS(statx), SCMP_SYS(seccomp)});
#ifdef QUFS_SANITIZE
    filter.add(SCMP_ACT_ALLOW, {SCMP_SYS(open), SCMP_SYS(readlink)});
#endif
    filter.load();
}

void allow_only_computing() {
    Filter filter;
    allow_computing(filter);
    // The C library implements fstat() with these, which can also look up a path. Its streams work
    // without, and a job states the size of its input.
    filter.add(SCMP_ACT_ERRNO(EPERM), {SCMP_SYS(newfstatat), SCMP_SYS(statx)});
    filter.load();
}

void allow_only_a_program() {
    Filter filter(SCMP_ACT_ERRNO(ENOSYS));
    allow_computing(filter);
    filter.add(SCMP_ACT_ALLOW,
               {SCMP_SYS(execveat), SCMP_SYS(openat), SCMP_SYS(newfstatat), SCMP_SYS(statx),
                SCMP_SYS(access), SCMP_SYS(readlink), SCMP_SYS(getcwd), SCMP_SYS(fcntl)});
    filter.add(SCMP_ACT_ALLOW,
               {SCMP_SYS(arch_prctl), SCMP_SYS(set_tid_address), SCMP_SYS(set_robust_list),
                SCMP_SYS(rt_sigaction), SCMP_SYS(sched_getaffinity), SCMP_SYS(getrusage),
                SCMP_SYS(getuid), SCMP_SYS(geteuid), SCMP_SYS(getgid), SCMP_SYS(getegid),
                SCMP_SYS(uname), SCMP_SYS(poll), SCMP_SYS(nanosleep)});
    // libgcrypt, which ffmpeg loads, would print a warning if this failed.
    filter.add(SCMP_ACT_ERRNO(0), {SCMP_SYS(mlock)});
    filter.allow_if(SCMP_SYS(prlimit64), {2, SCMP_CMP_EQ, 0, 0});
    filter.allow_if(SCMP_SYS(clone), {0, SCMP_CMP_MASKED_EQ, CLONE_THREAD, CLONE_THREAD});
    filter.load();
}

}  // namespace qufs::policy
