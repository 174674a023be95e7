// SPDX-License-Identifier: GPL-2.0-only
#include "service/jobs.hpp"

namespace qufs::service {
namespace {

constexpr std::chrono::minutes kAbandoned{10};
constexpr size_t kJobsMax = 1024;

}  // namespace

uint64_t Jobs::add(Step step) {
    const std::scoped_lock lock(mutex_);
    const Clock::time_point old =
        Clock::now() - (jobs_.size() < kJobsMax ? kAbandoned : kAbandoned / 10);
    std::erase_if(jobs_, [&](const auto& job) {
        return job.second.state != State::running && job.second.polled_at < old;
    });
    if (jobs_.size() >= kJobsMax) {
        throw Error(EAGAIN, "history has too many requests waiting; try again");
    }
    jobs_.emplace(++last_ticket_, Job{std::move(step)});
    return last_ticket_;
}

std::optional<Json> Jobs::poll(uint64_t ticket, Clock::duration patience) {
    std::unique_lock lock(mutex_);
    const auto find = [&]() -> Job& {
        const auto found = jobs_.find(ticket);
        if (found == jobs_.end()) {
            throw Error(ESTALE, "the daemon was restarted meanwhile; run the command again");
        }
        found->second.polled_at = Clock::now();
        return found->second;
    };
    if (Job& job = find(); job.state == State::resting) {
        job.state = State::wanted;
        lock.unlock();
        wake_();
        lock.lock();
    }
    if (!finished_.wait_for(lock, patience, [&] { return find().state == State::finished; })) {
        return std::nullopt;
    }
    Job& job = find();
    job.state = State::resting;
    const std::optional<Error> error = job.error;
    Json result = std::move(job.result);
    if (error || !result.has("done") || result["done"].boolean()) {
        jobs_.erase(ticket);
    }
    if (error) {
        throw Error(*error);
    }
    return result;
}

void Jobs::run_ready() {
    const std::scoped_lock alone(running_);
    std::unique_lock lock(mutex_);
    for (auto& [ticket, job] : jobs_) {
        if (job.state != State::wanted) {
            continue;
        }
        job.state = State::running;
        lock.unlock();
        try {
            job.result = job.step();
        } catch (const Error& error) {
            job.error = error;
        } catch (const std::exception& error) {
            job.error = Error(EIO, error.what());
        }
        lock.lock();
        job.state = State::finished;
        finished_.notify_all();
    }
}

}  // namespace qufs::service
