// SPDX-License-Identifier: GPL-2.0-only
#include "worker.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/syscall.h>

#include <algorithm>

#include "io/error.hpp"

namespace qufs::differential {
namespace {

// Each operation appears as often as its weight says.
const std::vector<Operation>& lottery() {
    static const std::vector<Operation> tickets = [] {
        std::vector<Operation> all;
        for (const auto& family : {name_operations(), data_operations(), attribute_operations(),
                                   physical_operations()}) {
            for (const Operation& operation : family) {
                all.insert(all.end(), operation.weight, operation);
            }
        }
        return all;
    }();
    return tickets;
}

Side open_side(const std::filesystem::path& root) {
    Side side;
    side.root.reset(checked(open(root.c_str(), O_PATH), "open " + root.string()));
    return side;
}

bool is_unexplained(const Fact& fact) {
    return fact.value == -ESTALE || fact.value == -EIO || fact.value == -ECHILD ||
           fact.value == -ENOTCONN || fact.value == -EXDEV || fact.value == -EROFS ||
           fact.value == -EUCLEAN || fact.value == -ENOMEM;
}

}  // namespace

Worker::Worker(const Trees& trees, const Plan& plan, std::uint64_t seed, Tools& tools)
    : plan_(plan),
      tools_(tools),
      random_(seed),
      subject_(open_side(trees.subject)),
      lower_(open_side(trees.lower)),
      twin_(open_side(trees.twin)) {}

// Raw system calls change only this thread; the C library's wrappers would change them all.
void Worker::become(uid_t user) {
    checked(syscall(SYS_setresuid, -1, 0, -1), "become root");
    checked(syscall(SYS_setgroups, user >= kUsers[2] ? 1 : 0, &kSharedGroup), "setgroups");
    checked(syscall(SYS_setresgid, -1, user, -1), "setresgid");
    checked(syscall(SYS_setresuid, -1, user, -1), "setresuid");
    user_ = user;
}

const Operation& Worker::draw() {
    for (;;) {
        const Operation& operation = lottery()[random_.below(lottery().size())];
        if (!plan_.omitted.contains(operation.name)) {
            return operation;
        }
    }
}

void Worker::apply(const Step& step, Side& side, Trace& trace) {
    trace.clear();
    Call call(arguments_, side, tools_, trace,
              !step.in_lower && step.operation->reach != Reach::physical);
    step.operation->apply(call);
}

bool Worker::agrees(Step& step) {
    apply(step, step.in_lower ? lower_ : subject_, step.actual);
    if (plan_.mode == Mode::racing) {
        return std::ranges::none_of(step.actual.outcome.facts(), is_unexplained);
    }
    // The twin gets even a physical question, since asking can change an access time.
    apply(step, twin_, expected_);
    if (step.operation->reach != Reach::physical) {
        return step.actual.outcome == expected_.outcome;
    }
    // Writeback can move blocks between two looks, but not time after time.
    for (int attempt = 0; attempt < 4; ++attempt) {
        if (attempt > 0) {
            apply(step, subject_, step.actual);
        }
        apply(step, lower_, expected_);
        if (step.actual.outcome == expected_.outcome) {
            return true;
        }
    }
    return false;
}

std::string Worker::run(std::uint64_t operations, Counts& counts) {
    checked(unshare(CLONE_FS), "unshare the umask");
    umask(0);
    for (std::uint64_t index = 0; index < operations; ++index) {
        if (plan_.disturb && random_.below(2000) == 0) {
            become(0);
            plan_.disturb();
        }
        if (random_.percent(6)) {
            become(random_.percent(25) ? 0 : kUsers.at(random_.below(kUsers.size())));
            umask(random_.pick({0, 0, 0, 002, 022, 077}));
        }
        Step& step = recent_.at(index % recent_.size());
        step.operation = &draw();
        step.user = user_;
        step.in_lower = plan_.mode == Mode::bypassing && step.operation->reach == Reach::paths &&
                        random_.percent(25);
        arguments_ = Random(random_.next());
        if (!agrees(step)) {
            return describe(index);
        }
        Count& count = counts[step.operation->name];
        const bool failed = step.actual.outcome.facts().front().value < 0;
        ++(failed ? count.failed : count.succeeded);
        const bool failed_whiteout = failed && step.operation->name == "rename whiteout";
        if (plan_.observe && (!failed || failed_whiteout)) {
            become(0);
            plan_.observe({describe_call(index), subject_.files, failed_whiteout});
            become(step.user);
        }
    }
    return {};
}

std::string Worker::describe_call(std::uint64_t index) const {
    const Step& step = recent_.at(index % recent_.size());
    return "#" + std::to_string(index) + " uid " + std::to_string(step.user) +
           (step.in_lower ? " in the lower: " : ": ") + std::string(step.operation->name) +
           step.actual.paths + step.actual.arguments.describe();
}

std::string Worker::describe(std::uint64_t last) const {
    std::string text;
    for (std::uint64_t index = last - std::min(last, recent_.size() - 1); index <= last; ++index) {
        const Step& step = recent_.at(index % recent_.size());
        text += describe_call(index) + (index == last ? "\n     got" : " ->") +
                step.actual.outcome.describe() + "\n";
    }
    return text + "expected" +
           (plan_.mode == Mode::racing ? " no such error" : expected_.outcome.describe());
}

}  // namespace qufs::differential
