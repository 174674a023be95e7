// SPDX-License-Identifier: GPL-2.0-only
#include "service/fault_record.hpp"

#include <algorithm>

#include "io/time.hpp"

namespace qufs::service {
namespace {

constexpr const char* kDocument = "faults";
constexpr size_t kLatestMax = 32;
constexpr size_t kNamesMax = 500;  // the log has the rest

constexpr auto kScrubNumbers = std::to_array<std::pair<const char*, int64_t ScrubProgress::*>>(
    {{"started_ns", &ScrubProgress::started_ns},
     {"finished_ns", &ScrubProgress::finished_ns},
     {"files", &ScrubProgress::files},
     {"bytes", &ScrubProgress::bytes},
     {"reread_bytes", &ScrubProgress::reread_bytes},
     {"repaired", &ScrubProgress::repaired},
     {"bad_blocks", &ScrubProgress::bad_blocks}});

std::string outcome_name(size_t outcome) {
    return std::string(name_of(static_cast<iron::Outcome>(outcome)));
}

Json last_of(const std::deque<Json>& all, size_t count) {
    Json some = Json::array();
    std::for_each(all.end() - static_cast<ptrdiff_t>(count), all.end(),
                  [&](const Json& each) { some.push(each); });
    return some;
}

}  // namespace

void ScrubProgress::add_damaged(Json thing) {
    const auto is_same = [text = thing.compact()](const Json& other) {
        return other.compact() == text;
    };
    if (damaged.items().size() < kNamesMax && std::ranges::none_of(damaged.items(), is_same)) {
        damaged.push(std::move(thing));
    }
}

Json ScrubProgress::to_json(bool has_names) const {
    Json object = Json::object({{"state", state}, {"message", has_names ? message : ""}});
    for (const auto& [name, member] : kScrubNumbers) {
        object.set(name, this->*member);
    }
    object.set("damaged", has_names ? damaged : Json::array());
    return object;
}

FaultRecord::FaultRecord(state::Directory& state) : state_(state) {
    try {
        state.load(kDocument, [this](const Json& content) { load(content); });
    } catch (const Error& error) {
        if (error.code() == EPROTO) {
            throw;
        }
        scrub_ = {};
    }
}

void FaultRecord::load(const Json& content) {
    for (size_t outcome = 0; outcome < counts_.size(); ++outcome) {
        counts_.at(outcome) = content["counts"][outcome_name(outcome)].integer();
    }
    latest_.assign(content["faults"].items().begin(), content["faults"].items().end());
    for (const Json& each : content["hurt"].items()) {
        hurt_[each["object"].string()] = each["time_ns"].integer();
    }
    const Json& scrub = content["scrub"];
    scrub_ = {scrub["state"].string(), scrub["message"].string(), content["cursor"].string(),
              content["region"].integer()};
    for (const auto& [name, member] : kScrubNumbers) {
        scrub_.*member = scrub[name].integer();
    }
    for (const Json& thing : scrub["damaged"].items()) {
        scrub_.damaged.push(thing);
    }
}

void FaultRecord::add(const iron::Fault& fault) {
    const std::scoped_lock lock(mutex_);
    const int64_t now_ns = current_time_ns();
    ++counts_.at(static_cast<size_t>(fault.outcome));
    latest_.push_back(Json::object({{"time_ns", now_ns},
                                    {"class", std::string(name_of(fault.block_class))},
                                    {"object", fault.object},
                                    {"offset", fault.offset},
                                    {"symptom", std::string(name_of(fault.symptom))},
                                    {"outcome", std::string(name_of(fault.outcome))}}));
    if (latest_.size() > kLatestMax) {
        latest_.pop_front();
    }
    news_ = std::min(news_ + 1, latest_.size());
    const bool is_mended =
        fault.outcome == iron::Outcome::repaired || fault.outcome == iron::Outcome::remapped;
    if (is_mended && scrub_.state == "running") {
        ++scrub_.repaired;
    }
    if (!is_mended && fault.outcome != iron::Outcome::retried &&
        (hurt_.size() < kNamesMax || hurt_.contains(fault.object))) {
        hurt_[fault.object] = now_ns;
    }
    is_dirty_ = true;
}

Json FaultRecord::take_news() {
    const std::scoped_lock lock(mutex_);
    return last_of(latest_, std::exchange(news_, 0));
}

ScrubProgress FaultRecord::scrub() const {
    const std::scoped_lock lock(mutex_);
    return scrub_;
}

bool FaultRecord::is_scrubbing() const {
    const std::scoped_lock lock(mutex_);
    return scrub_.state == "running";
}

int64_t FaultRecord::scrub_region() const {
    const std::scoped_lock lock(mutex_);
    return scrub_.region;
}

void FaultRecord::change_scrub(const std::function<void(ScrubProgress&)>& change) {
    const std::scoped_lock lock(mutex_);
    change(scrub_);
    if (scrub_.state == "finished") {
        std::erase_if(hurt_, [&](const auto& each) { return each.second < scrub_.started_ns; });
    }
    is_dirty_ = true;
}

Json FaultRecord::report(bool has_names) const {
    const std::scoped_lock lock(mutex_);
    Json counts = Json::object();
    for (size_t outcome = 0; outcome < counts_.size(); ++outcome) {
        counts.set(outcome_name(outcome), counts_.at(outcome));
    }
    return Json::object({{"counts", counts},
                         {"scrub", scrub_.to_json(has_names)},
                         {"faults", last_of(latest_, has_names ? latest_.size() : 0)}});
}

std::vector<std::string> FaultRecord::hurt() const {
    const std::scoped_lock lock(mutex_);
    std::vector<std::string> objects;
    objects.reserve(hurt_.size());
    for (const auto& [object, time_ns] : hurt_) {
        objects.push_back(object);
    }
    return objects;
}

void FaultRecord::save() {
    const std::scoped_lock in_turn(saving_);
    std::unique_lock lock(mutex_);
    if (!std::exchange(is_dirty_, false)) {
        return;
    }
    Json hurt = Json::array();
    for (const auto& [object, time_ns] : hurt_) {
        hurt.push(Json::object({{"object", object}, {"time_ns", time_ns}}));
    }
    const Json place =
        Json::object({{"hurt", hurt}, {"cursor", scrub_.cursor}, {"region", scrub_.region}});
    lock.unlock();
    Json content = report(true);
    for (const auto& [key, value] : place.members()) {
        content.set(key, value);
    }
    try {
        state_.store(kDocument, content);
    } catch (const Error&) {
        return;
    }
}

}  // namespace qufs::service
