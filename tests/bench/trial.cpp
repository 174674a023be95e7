// SPDX-License-Identifier: GPL-2.0-only
#include "trial.hpp"

#include <fmt/format.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>

#include <algorithm>
#include <memory>

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::bench {
namespace {

using Nanoseconds = std::chrono::duration<double, std::nano>;
using Counter = std::atomic<unsigned>;

// A counter that forked processes share.
std::shared_ptr<Counter> shared_counter() {
    void* memory =
        ::mmap(nullptr, sizeof(Counter), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) {
        throw_errno("map a counter");
    }
    return {new (memory) Counter(0), [](Counter* counter) { ::munmap(counter, sizeof *counter); }};
}

void pin_to(unsigned cpu) {
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET(cpu, &cpus);
    checked(::sched_setaffinity(0, sizeof cpus, &cpus), "give a worker a CPU of its own");
}

// Returns the records of all the workers.
std::string run_round(const Schedule& schedule, unsigned round, const Subject& subject) {
    if (subject.prepare) {
        subject.prepare();
    }
    const std::shared_ptr<Counter> arrivals = shared_counter();
    std::vector<test::Task> tasks;
    tasks.reserve(schedule.workers);
    for (unsigned worker = 0; worker < schedule.workers; ++worker) {
        tasks.push_back(test::start_as(subject.user, [&] {
            pin_to(worker);
            checked(::chdir(subject.directory.c_str()), "enter " + subject.directory.native());
            Trial trial(schedule, round, worker, *arrivals);
            subject.workload(trial);
            return trial.records();
        }));
    }
    std::string records;
    try {
        for (test::Task& task : tasks) {
            records += task.join();
        }
    } catch (const Error& error) {
        throw Error(error.code(), "in " + subject.directory.native() + ": " + error.what());
    }
    return records;
}

}  // namespace

void Trial::start() {
    started_ = Clock::now();
}

void Trial::stop(const std::string& name, size_t operations) {
    const double cost = Nanoseconds(Clock::now() - started_).count() / operations;
    records_ += fmt::format("{}\t{}\n", name, cost);
}

void Trial::meet_other_workers() {
    const Clock::time_point deadline = Clock::now() + std::chrono::minutes(2);
    ++meetings_;
    ++arrivals_;
    while (arrivals_ < meetings_ * schedule_.workers) {
        if (Clock::now() > deadline) {
            throw Error(ETIMEDOUT, "another worker has stopped");
        }
        ::usleep(100);
    }
}

double children_time() {
    rusage usage{};
    checked(::getrusage(RUSAGE_CHILDREN, &usage), "getrusage");
    timeval total{};
    timeradd(&usage.ru_utime, &usage.ru_stime, &total);
    return 1e9 * total.tv_sec + 1e3 * total.tv_usec;
}

std::vector<Row> measure(const Schedule& schedule, const std::vector<Subject>& subjects) {
    std::vector<Row> rows;
    for (unsigned round = 0; round < schedule.rounds; ++round) {
        for (size_t column = 0; column < subjects.size(); ++column) {
            const std::string records = run_round(schedule, round, subjects[column]);
            for (const std::string_view record : split(records, "\n")) {
                const std::vector<std::string_view> fields = split(record, "\t");
                auto row = std::ranges::find(rows, fields.at(0), &Row::name);
                if (row == rows.end()) {
                    row = rows.insert(
                        row, {std::string(fields[0]), std::vector<Samples>(subjects.size())});
                }
                row->cells[column].push_back(std::stod(std::string(fields.at(1))));
            }
        }
    }
    return rows;
}

}  // namespace qufs::bench
