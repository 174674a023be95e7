// SPDX-License-Identifier: GPL-2.0-only
// Setting up, repairs and sealing. guardian_scrub.cpp has the rest.
#include "service/guardian.hpp"

#include <fmt/core.h>
#include <qufs/names.h>

#include <algorithm>

#include "io/path.hpp"
#include "service/alert.hpp"
#include "service/old_copies.hpp"
#include "service/protector.hpp"

namespace qufs::service {
namespace {

using namespace std::chrono_literals;
using integrity::LiveFile;
using integrity::Mender;

constexpr const char* kSealsFolder = "seals";
constexpr const char* kQuarantineFolder = "bad-blocks";
constexpr auto kPollTime = 500ms;
constexpr auto kIdleTime = 5000ms;
constexpr auto kPauseAfterFailure = 5s;
constexpr auto kStoreQuietTime = 30s;
constexpr auto kTellingInterval = 5s;

}  // namespace

Guardian::Protector::Protector(Guardian& guardian, Fd directory)
    : root(open_directory(guardian.lower_)),
      seals(root.get(), std::move(directory),
            [&guardian](qufs_seal_call& call) { return guardian.module_.seal(call); }),
      mender(
          seals, *guardian.handler_,
          [&guardian](const std::string& path) { return guardian.judge(path); },
          [&keeper = guardian.keeper_](const std::string& path, DiskRange range) {
              return keeper.is_open() && !path.empty() ? old_copies(keeper.history(), path, range)
                                                       : std::vector<std::string>();
          },
          [&guardian] { return guardian.state_.subdirectory(kQuarantineFolder); }),
      sealer(
          seals, *guardian.handler_,
          {[&guardian](const std::string& path) { return guardian.judge(path); },
           [&guardian] { return guardian.directories(); }},
          [&guardian] { guardian.throttle_.yield(); }, guardian.log_) {}

Guardian::Guardian(int lower, std::string source, state::Directory& state, Module& module,
                   rules::Book& book, Keeper& keeper, Logger& log)
    : lower_(lower),
      source_(std::move(source)),
      state_(state),
      module_(module),
      book_(book),
      keeper_(keeper),
      log_(log),
      record_(state),
      handler_(std::make_shared<iron::Handler>([this](const iron::Fault& fault) { hear(fault); })),
      throttle_(lower, [this](Clock::duration time) { rest(time); }) {
    // Whatever the rules say, a seal that is there has to be opened before its file is written.
    if (integrity::can_be_sealed(lower) &&
        ::faccessat(lower, fmt::format(QUFS_STATE_DIRECTORY "/{}", kSealsFolder).c_str(), F_OK,
                    0) == 0) {
        enable();
    }
}

Guardian::~Guardian() {
    stop();
}

void Guardian::configure(const IntegrityConfig& config) {
    handler_->configure(config.table);
    {
        const std::scoped_lock lock(mutex_);
        config_ = config;
    }
    wake();
}

void Guardian::enable() {
    const std::scoped_lock lock(mutex_);
    if (protector_) {
        return;
    }
    if (!integrity::can_be_sealed(lower_)) {
        throw Error(EOPNOTSUPP, "only files on ext4 or XFS can be protected");
    }
    Fd directory = state_.subdirectory(kSealsFolder);
    if (!directory) {
        throw_errno("cannot make the directory of seals");
    }
    protector_ = std::make_unique<Protector>(*this, std::move(directory));
}

Guardian::Protector* Guardian::protector() const {
    const std::scoped_lock lock(mutex_);
    return protector_.get();
}

void Guardian::run() {
    try {
        if (!directories().empty()) {
            enable();
        }
    } catch (const Error& error) {
        log_.error(std::string("no file is protected: ") + error.what());
    }
    thread_ = std::thread([this] { work(); });
}

void Guardian::stop() {
    {
        const std::scoped_lock lock(mutex_);
        is_stopping_ = true;
    }
    changed_.notify_all();
    if (thread_.joinable()) {
        thread_.join();
    }
}

void Guardian::wake() {
    const std::scoped_lock lock(mutex_);
    is_woken_ = true;
    changed_.notify_all();
}

void Guardian::reconsider(const std::string& directory) {
    {
        const std::scoped_lock lock(mutex_);
        reconsidered_.push_back(directory);
    }
    wake();
}

// A setting that a later qufs has stored is passed over.
std::optional<integrity::Protection> Guardian::judge(const std::string& path) const {
    const auto [directory, name] = split_path(path);
    const auto set = book_.current();
    for (const rules::Rule* rule : set->over(directory, rules::Class::protection)) {
        if (!qufs_glob_match(rule->glob.c_str(), name.data(), name.size())) {
            continue;
        }
        integrity::Protection protection;
        for (const auto& [key, value] : rule->binding.settings) {
            try {
                integrity::Protection changed = protection;
                changed.set(key, value);
                protection = changed;
            } catch (const Error&) {
                continue;
            }
        }
        return protection;
    }
    return std::nullopt;
}

std::vector<std::string> Guardian::directories() const {
    const auto set = book_.current();
    std::vector<std::string> directories;
    for (const rules::Rule& rule : set->rules) {
        if (rule.kind == rules::Class::protection) {
            directories.push_back(rule.directories.front());
        }
    }
    return directories;
}

void Guardian::hear(const iron::Fault& fault) {
    if (fault.outcome >= iron::Outcome::propagated) {
        log_.error(describe(fault));
    } else {
        log_.warning(describe(fault));
    }
    record_.add(fault);
    wake();
}

// Faults come in clusters, so the whole segment is checked.
int Guardian::repair(const Request& request) {
    Protector* const parts = protector();
    if (parts == nullptr) {
        return EIO;
    }
    const uint64_t start = request.offset / iron::kSegmentBytes * iron::kSegmentBytes;
    const integrity::Checked checked = parts->mender.check(
        LiveFile::open(request.source.get(), request.path),
        {start, std::max(iron::kSegmentBytes, request.offset + request.length - start)},
        Mender::Source::disk);
    const auto is_asked = [&](uint64_t offset) { return offset - request.offset < request.length; };
    return std::ranges::any_of(checked.bad, is_asked) ? EIO : 0;
}

void Guardian::verify(int file, DiskRange range) {
    Protector* const parts = protector();
    if (parts == nullptr || !parts->seals.is_sealed(file)) {
        return;
    }
    const std::string top = path_of(parts->root.get());
    std::string path = path_of(file);
    path.erase(0, top != "/" && is_within(path, top) ? top.size() : 0);
    const integrity::Checked checked =
        parts->mender.check(LiveFile::open(file, path), range, Mender::Source::cache);
    for (const uint64_t offset : checked.bad) {
        if (offset + iron::kBlockBytes > range.offset && offset < range.offset + range.bytes) {
            throw Error(EIO, fmt::format("the live file is damaged at byte {}", offset));
        }
    }
}

bool Guardian::sync(uint64_t& ticket) {
    std::unique_lock lock(mutex_);
    if (ticket == 0 || ticket > requested_) {
        ticket = ++requested_;
        is_woken_ = true;
        changed_.notify_all();
    }
    return changed_.wait_for(lock, 1s, [&] { return synced_ >= ticket; });
}

Guardian::Status Guardian::status() const {
    const std::scoped_lock lock(mutex_);
    return protector_ ? Status{protector_->seals.files(), protector_->seals.bytes(), backlog_}
                      : Status();
}

// Work that somebody waits for does not rest.
void Guardian::rest(Clock::duration time) {
    std::unique_lock lock(mutex_);
    if (time > 0s) {
        changed_.wait_for(lock, time, [this] { return is_stopping_ || requested_ != synced_; });
    }
    if (is_stopping_) {
        throw Error(ECANCELED, "the mount is gone");
    }
}

bool Guardian::seal_store(Clock::time_point quiet_since) {
    std::unique_lock lock(mutex_);
    const std::optional<bool> setting = config_.has_store_parity;
    lock.unlock();
    if (!keeper_.is_live()) {
        return false;
    }
    keeper_.history().set_parity(setting.value_or(!directories().empty()));
    try {
        return keeper_.history().seal(Clock::now() - quiet_since);
    } catch (const Error& error) {
        if (!is_shortage(error)) {
            throw;
        }
        return false;  // parity waits for room, as history's own writes come first
    }
}

bool Guardian::seal() {
    std::unique_lock lock(mutex_);
    const uint64_t ticket = hurried_for_ > synced_ ? hurried_for_ : requested_;
    const bool is_hurried = ticket > synced_;
    const std::vector<std::string> reconsidered = std::exchange(reconsidered_, {});
    lock.unlock();
    const bool is_new = std::exchange(hurried_for_, ticket) != ticket;
    hurried_at_ = is_new ? Clock::now() : hurried_at_;

    Protector* const parts = protector();
    bool has_more = false;
    if (parts != nullptr && !space_of(lower_).is_read_only) {
        for (const std::string& directory : reconsidered) {
            directories().empty() ? parts->sealer.survey() : parts->sealer.scan(directory);
        }
        if (is_new) {
            parts->sealer.hurry();
        } else if (!is_hurried) {
            parts->sealer.relax();
        }
        has_more = parts->sealer.step();
    }
    has_more |= seal_store(is_hurried ? hurried_at_ : Clock::now() - kStoreQuietTime);
    lock.lock();
    backlog_ = parts != nullptr ? parts->sealer.backlog() : backlog_;
    synced_ = has_more ? synced_ : ticket;
    changed_.notify_all();
    return has_more || requested_ != synced_;
}

void Guardian::tell() {
    if (Clock::now() < told_at_ + kTellingInterval) {
        return;
    }
    record_.save();
    if (alerting_.valid() && alerting_.wait_for(0s) != std::future_status::ready) {
        return;
    }
    const Json news = record_.take_news();
    std::unique_lock lock(mutex_);
    std::string program = config_.alert_program;
    lock.unlock();
    told_at_ = Clock::now();
    if (news.items().empty() || program.empty()) {
        return;
    }
    const Json document = Json::object({{"schema", 1}, {"source", source_}, {"faults", news}});
    alerting_ = std::async(std::launch::async, [this, program = std::move(program), document] {
        try {
            run_alert(program, document);
        } catch (const Error& error) {
            log_.error(fmt::format("the alert program {}: {}", quote(program), error.what()));
        }
    });
}

bool Guardian::turn() {
    const bool seals_more = seal();
    const bool scrubs_more = scrub();
    tell();
    return seals_more || scrubs_more;
}

void Guardian::work() noexcept {
    std::string last_failure;
    for (bool is_stopping = false; !is_stopping;) {
        Clock::duration pause = kPauseAfterFailure;
        try {
            const auto idle = protector() != nullptr ? kPollTime : kIdleTime;
            pause = turn() ? 0ms : idle;
            last_failure.clear();
        } catch (const std::exception& error) {
            const std::scoped_lock lock(mutex_);
            if (std::exchange(last_failure, error.what()) != error.what() && !is_stopping_) {
                log_.warning("cannot seal: " + last_failure);
            }
            backlog_.last_failure = last_failure;
            ++backlog_.failed;
            synced_ = requested_;
            changed_.notify_all();
        }
        std::unique_lock lock(mutex_);
        changed_.wait_for(lock, pause, [this] { return is_woken_ || is_stopping_; });
        is_woken_ = false;
        is_stopping = is_stopping_;
        if (pause > 0s) {
            throttle_.restart();
        }
    }
    record_.save();
}

}  // namespace qufs::service
