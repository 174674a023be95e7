// SPDX-License-Identifier: GPL-2.0-only
#include "service/fetcher.hpp"

#include <fmt/core.h>
#include <qufs/names.h>
#include <qufs/policy.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/owner.hpp"
#include "io/path.hpp"
#include "io/text.hpp"
#include "service/sources.hpp"

namespace qufs::service {
namespace {

constexpr size_t kThreads = 2;
constexpr size_t kQueuedMax = 100'000;
constexpr size_t kCircumstantialMax = 4096;
constexpr size_t kRequestsMax = 64;
constexpr std::chrono::minutes kPinPeriod{10};

bool is_container(std::string_view path) {
    const std::string name = split_path(path).name;
    return qufs_name_is_container(name.data(), name.size());
}

bool is_gone(int code) {
    return code == ENOENT || code == ENOTDIR || code == ELOOP;
}

std::string circumstances_of(const policy::Machine& machine) {
    return machine.power + ' ' + machine.location;
}

}  // namespace

Fetcher::Fetcher(int lower, Module& module, rules::Book& book, policy::Engine& engine,
                 context::Monitor& monitor, Logger& log)
    : lower_(lower), module_(module), book_(book), engine_(engine), monitor_(monitor), log_(log) {}

void Fetcher::listen() {
    if (!listens_) {
        module_.set_caching({.copies_fd = -1, .notices = 1});
        listens_ = true;
    }
}

void Fetcher::set_pins(std::vector<std::string> paths) {
    if (!paths.empty()) {
        listen();
    }
    engine_.set_pins(paths);
    const std::scoped_lock lock(mutex_);
    pins_ = std::move(paths);
}

void Fetcher::enqueue(std::string path, uint32_t occasion) {
    if (queued_.size() >= kQueuedMax) {
        return;
    }
    const auto [entry, is_new] = queued_.try_emplace(path, 0);
    entry->second |= occasion;
    if (is_new) {
        queue_.push_back(std::move(path));
    }
}

void Fetcher::take_notices() {
    const std::string notices = module_.take_notices();
    const auto rules = book_.current();
    for (const std::string_view notice : split(notices, std::string_view("\0", 1))) {
        std::string path(notice.substr(1));
        const auto [directory, name] = split_path(path);
        if (is_container(directory)) {
            path = directory;
        }
        uint32_t occasion = 0;
        if (notice.front() == QUFS_NOTICE_OPENED) {
            engine_.note_use(path);
            occasion = QUFS_CALL_OPENED;
        }
        const bool is_source =
            is_container(path) || rules::match(rules->over(directory), name) != nullptr;
        const std::scoped_lock lock(mutex_);
        if (std::ranges::any_of(pins_, [&](const auto& pin) { return is_within(path, pin); })) {
            enqueue(std::move(path), occasion | QUFS_CALL_REQUESTED);
        } else if (is_source) {
            enqueue(std::move(path), occasion);
        }
    }
}

void Fetcher::follow_context() {
    std::unique_lock lock(mutex_);
    if (circumstantial_.empty()) {
        return;
    }
    lock.unlock();
    const std::string now = circumstances_of(*monitor_.current());
    lock.lock();
    if (std::exchange(circumstances_, now) != now) {
        for (const auto& [path, occasion] : std::exchange(circumstantial_, {})) {
            enqueue(path, occasion);
        }
    }
}

void Fetcher::tick() {
    if (!listens_) {
        return;
    }
    take_notices();
    follow_context();
    const std::scoped_lock lock(mutex_);
    if (Clock::now() >= pins_due_) {
        pins_due_ = Clock::now() + kPinPeriod;
        for (const std::string& pin : pins_) {
            enqueue(pin, QUFS_CALL_REQUESTED);
        }
    }
    if (!queue_.empty()) {
        start();
    }
}

void Fetcher::start() {
    while (threads_.size() < kThreads) {
        threads_.emplace_back([this](const std::stop_token& stop) { work(stop); });
    }
    changed_.notify_all();
}

uint64_t Fetcher::request(const std::string& path) {
    const std::scoped_lock lock(mutex_);
    const auto progress = requests_[++last_ticket_] = std::make_shared<Progress>();
    if (requests_.size() > kRequestsMax) {
        requests_.erase(requests_.begin());
    }
    progress->waiting = 1;
    urgent_.push_back({path, QUFS_CALL_REQUESTED, progress});
    start();
    return last_ticket_;
}

Fetcher::Progress Fetcher::progress(uint64_t ticket) {
    std::unique_lock lock(mutex_);
    const auto known = requests_.find(ticket);
    if (known == requests_.end()) {
        throw Error(ENOENT, "the daemon no longer knows of this request; make it again");
    }
    const std::shared_ptr<Progress> progress = known->second;
    changed_.wait_for(lock, std::chrono::seconds(1), [&] { return progress->waiting == 0; });
    return *progress;
}

size_t Fetcher::backlog() const {
    const std::scoped_lock lock(mutex_);
    return urgent_.size() + queue_.size() + running_;
}

// Depth first, so that few tasks wait at a time.
void Fetcher::expand(const Task& task, int directory) {
    const std::vector<DirectoryEntry> entries = list_directory(directory);
    // What has been deleted or moved away would otherwise stay pinned for good.
    std::set<std::string_view> names;
    for (const DirectoryEntry& entry : entries) {
        names.insert(entry.name);
    }
    for (const policy::CachedFile& file : engine_.cached(task.path)) {
        const auto below = split(
            std::string_view(file.path).substr(std::min(task.path.size(), file.path.size())), "/");
        if (!below.empty() && !names.contains(below.front())) {
            engine_.drop(file.path, true);
        }
    }
    const std::scoped_lock lock(mutex_);
    for (const DirectoryEntry& entry : entries) {
        const std::string path = join_path(task.path, entry.name);
        if (path == "/" QUFS_STATE_DIRECTORY) {
            continue;
        }
        if (task.progress) {
            ++task.progress->waiting;
            urgent_.push_front({path, task.occasion, task.progress});
        } else if (queued_.try_emplace(path, task.occasion).second) {
            queue_.push_front(path);
        }
    }
    changed_.notify_all();
}

policy::Stocked Fetcher::perform(const Task& task) {
    const Fd place = open_beneath(lower_, "." + task.path, O_PATH | O_NOFOLLOW);
    const mode_t mode = stat_of(place.get()).st_mode;
    if (S_ISDIR(mode) && !is_container(task.path)) {
        if ((task.occasion & QUFS_CALL_REQUESTED) != 0) {
            expand(task, place.get());
        }
        return {};
    }
    if (!S_ISDIR(mode) && !S_ISREG(mode)) {
        return {};
    }
    const auto [parent, name] = split_path(task.path);
    const Fd directory = open_beneath(lower_, "." + parent, O_PATH | O_DIRECTORY);
    const auto rules = book_.current();
    const std::optional<FoundSource> found =
        Sources(directory.get(), parent, false, *rules).open({name, DT_UNKNOWN});
    const policy::Source plain{.name = name, .fd = place.get(), .directory_path = parent};
    const auto machine = monitor_.current();
    policy::Stocked stocked = engine_.stock({.source = found ? found->source : plain,
                                             .caller = {},
                                             .machine = *machine,
                                             .view = std::string(policy::kViewRedacted),
                                             .occasion = task.occasion});
    if (found && (stocked.files != 0 || !stocked.failures.empty())) {
        module_.forget(found->source.fd);
    }
    if ((stocked.fields & (QUFS_FIELD_POWER | QUFS_FIELD_LOCATION)) != 0) {
        const std::scoped_lock lock(mutex_);
        if (circumstantial_.empty()) {
            circumstances_ = circumstances_of(*machine);
        }
        if (circumstantial_.size() < kCircumstantialMax) {
            circumstantial_[task.path] |= task.occasion;
        }
    }
    return stocked;
}

void Fetcher::report(const Task& task, const policy::Stocked& stocked) {
    if (!task.progress) {
        if (!stocked.failures.empty() && (task.occasion & QUFS_CALL_REQUESTED) != 0) {
            log_.warning("a pinned file is not cached: " + stocked.failures.front());
        }
        return;
    }
    Progress& progress = *task.progress;
    --progress.waiting;
    progress.files += stocked.files;
    progress.bytes += stocked.bytes;
    progress.failed += stocked.failures.size();
    for (const std::string& failure : stocked.failures) {
        if (progress.failures.size() < kFailuresMax) {
            progress.failures.push_back(failure);
        }
    }
    changed_.notify_all();
}

// Other work waits for the requests, or it could fetch their files and leave them none to report.
void Fetcher::work(const std::stop_token& stop) {
    const auto is_waiting = [](const auto& request) { return request.second->waiting != 0; };
    const auto has_task = [&] {
        return !urgent_.empty() || (!queue_.empty() && std::ranges::none_of(requests_, is_waiting));
    };
    std::unique_lock lock(mutex_);
    while (changed_.wait(lock, stop, has_task) && !stop.stop_requested()) {
        Task task;
        if (!urgent_.empty()) {
            task = std::move(urgent_.front());
            urgent_.pop_front();
        } else {
            task.path = std::move(queue_.front());
            task.occasion = queued_.extract(task.path).mapped();
            queue_.pop_front();
        }
        ++running_;
        lock.unlock();
        policy::Stocked stocked;
        try {
            stocked = perform(task);
        } catch (const Error& error) {
            if (is_gone(error.code())) {
                engine_.drop(task.path, true);
            } else if (error.code() != ECANCELED) {
                stocked.failures.emplace_back(error.what());
            }
        } catch (const std::exception& error) {
            stocked.failures.push_back(fmt::format("{}: {}", quote(task.path), error.what()));
        }
        lock.lock();
        --running_;
        report(task, stocked);
    }
}

}  // namespace qufs::service
