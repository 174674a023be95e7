// SPDX-License-Identifier: GPL-2.0-only
#include "policy/runner.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <thread>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/copies.hpp"
#include "policy/file_state.hpp"
#include "policy/waiting.hpp"

namespace qufs::policy {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kMebibyte = 1U << 20U;
constexpr std::uint64_t kMemoryInputMaxBytes = 64 * kMebibyte;
constexpr unsigned kHooksMin = 8;
constexpr auto kPrefetchDeadline = 700ms;
constexpr auto kProgramStart = 2min;  // it may have hundreds of libraries to load

Representation as_representation(const std::string& name, int file) {
    return {name, static_cast<std::uint64_t>(stat_of(file).st_size)};
}

Output finish(Fd file, const Reply& reply) {
    if (reply.status != Status::kDone) {
        return {{}, printable(reply.reason)};
    }
    // Only a memfd can be sealed. Either kind is copied before a second caller sees it.
    ::fcntl(file.get(), F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_GROW | F_SEAL_SHRINK);
    return {std::move(file), {}};
}

}  // namespace

Lane::Turn::Turn(Lane& lane, Purpose purpose, const std::function<void()>& heartbeat)
    : lane_(lane) {
    std::unique_lock lock(lane_.mutex_);
    const auto is_free = [&] {
        return lane_.taken_ == 0 ||
               lane_.taken_ + (purpose == Purpose::kDemand ? 0 : 1) < lane_.width_;
    };
    if (purpose == Purpose::kPrefetch && !is_free()) {
        throw Error(EAGAIN, "is busy generating for other callers");
    }
    wait_with_heartbeat(lane_.changed_, lock, kHeartbeat, heartbeat, is_free);
    ++lane_.taken_;
}

Lane::Turn::~Turn() {
    const std::scoped_lock lock(lane_.mutex_);
    --lane_.taken_;
    lane_.changed_.notify_all();
}

void Lane::set_width(unsigned width) {
    const std::scoped_lock lock(mutex_);
    width_ = width;
    changed_.notify_all();
}

Runner::Runner(const Options& options, const Cache& cache)
    : options_(options),
      cache_(cache),
      deadline_(options.generator_deadline),
      hooks_(std::max(kHooksMin, std::thread::hardware_concurrency())),
      programs_(options.programs) {}

void Runner::set_limits(const Limits& limits) {
    deadline_ = limits.generator_deadline;
    programs_.set_width(limits.programs);
}

Fd Runner::scratch(bool large) const {
    const int directory =
        options_.scratch_directory ? options_.scratch_directory.get() : cache_.directory();
    if (large && directory >= 0) {
        if (Fd file{::openat(directory, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)}) {
            return file;
        }
    }
    return Fd(checked(::memfd_create("qufs-generated", MFD_CLOEXEC | MFD_ALLOW_SEALING),
                      "has no file for its output"));
}

// No more than a day, which also keeps a huge sparse file from overflowing the clock.
std::chrono::milliseconds Runner::deadline_for(const Recipe& recipe, std::uint64_t size) const {
    const double allowance_ms = std::min(
        static_cast<double>(size) / kMebibyte * recipe.plugin.manifest().generate_ms_per_mib,
        86'400'000.0);
    const auto deadline =
        deadline_.load() + std::chrono::milliseconds(static_cast<long>(allowance_ms));
    return recipe.purpose == Purpose::kPrefetch ? std::min(deadline, kPrefetchDeadline) : deadline;
}

Reply Runner::call(const Recipe& recipe, Request request, std::span<const int> descriptors,
                   const struct stat& origin) {
    request.settings = recipe.settings;
    request.name = recipe.origin_name;
    request.argument = recipe.argument;
    request.anonymous = true;
    const Lane::Turn turn(hooks_, recipe.purpose, options_.on_slow_work);
    return recipe.plugin.call(request, {.deadline = deadline_for(recipe, origin.st_size),
                                        .heartbeat = options_.on_slow_work,
                                        .descriptors = descriptors,
                                        .subject = identity_of(origin),
                                        .prefetch = recipe.purpose == Purpose::kPrefetch});
}

// The program opens both files anew, as a stranger, and must not be able to write the input.
std::string Runner::run_program(const Recipe& recipe, const Reply& reply, int input, int output) {
    if (recipe.purpose == Purpose::kPrefetch) {
        throw Error(EAGAIN, "runs no program ahead of use");
    }
    const Lane::Turn turn(programs_, recipe.purpose, options_.on_slow_work);
    const struct stat status = stat_of(input);
    Fd readable;
    if ((status.st_mode & (S_IROTH | S_IWOTH)) != S_IROTH) {
        const Fd copy = scratch(true);
        append_range(input, 0, status.st_size, copy.get());
        checked(::fchmod(copy.get(), 0444), "cannot offer its program the input");
        readable = open_for_reading(copy.get(), recipe.origin_name);
    }
    checked(::fchmod(output, 0666), "cannot offer its program the output");
    const std::array descriptors{readable ? readable.get() : input, output};
    return recipe.plugin.run_program(
        reply.command, cache_.limit_bytes(),
        {.deadline = kProgramStart + deadline_for(recipe, status.st_size),
         .heartbeat = options_.on_slow_work,
         .descriptors = descriptors});
}

Output Runner::generate(const Recipe& recipe, int input, const struct stat& origin) {
    Request request;
    request.operation = Operation::kGenerate;
    request.representations = {{recipe.origin_name, static_cast<std::uint64_t>(origin.st_size)}};
    Fd output = scratch(request.representations[0].size > kMemoryInputMaxBytes ||
                        !recipe.plugin.manifest().program.empty());
    ++generations_;
    Reply reply = call(recipe, std::move(request), std::array{input, output.get()}, origin);
    if (reply.status == Status::kDone && !reply.command.empty()) {
        reply.reason = run_program(recipe, reply, input, output.get());
        reply.status = reply.reason.empty() ? Status::kDone : Status::kRefused;
    }
    return finish(std::move(output), reply);
}

Output Runner::merge(const Recipe& recipe, int input, int generated, int edited) {
    Request request;
    request.operation = Operation::kMerge;
    for (const int file : {input, generated, edited}) {
        request.representations.push_back(as_representation(recipe.origin_name, file));
    }
    Fd output = scratch(request.representations[0].size > kMemoryInputMaxBytes);
    const Reply reply = call(recipe, std::move(request),
                             std::array{input, output.get(), generated, edited}, stat_of(input));
    return finish(std::move(output), reply);
}

}  // namespace qufs::policy
