// SPDX-License-Identifier: GPL-2.0-only
#include "service/clones.hpp"

#include <fmt/core.h>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "service/snapshot_protocol.hpp"

namespace qufs::service {
namespace {

constexpr size_t kClonesMax = 256;

Json clone_of(int64_t id, int64_t parent, const std::string& snapshot, const std::string& path) {
    return Json::object({{"id", id}, {"parent", parent}, {"snapshot", snapshot}, {"path", path}});
}

}  // namespace

Clones::Clones(state::Directory& state) : state_(state) {
    state_.load(kClonesFolder, [this](const Json& content) {
        last_id_ = content["last_id"].integer();
        for (const Json& clone : content["clones"].items()) {
            clones_.push(clone_of(clone["id"].integer(), clone["parent"].integer(),
                                  clone["snapshot"].string(), clone["path"].string()));
        }
    });
}

Json Clones::list() const {
    const std::scoped_lock lock(mutex_);
    return clones_;
}

void Clones::store(int64_t last_id, Json clones) {
    state_.store(kClonesFolder, Json::object({{"last_id", last_id}, {"clones", clones}}));
    last_id_ = last_id;
    clones_ = std::move(clones);
}

int64_t Clones::add(int64_t parent, const std::string& snapshot, const std::string& path) {
    const std::scoped_lock lock(mutex_);
    if (clones_.items().size() >= kClonesMax) {
        throw Error(EMLINK, fmt::format("a mount may have {} clones; delete some", kClonesMax));
    }
    for (const Json& clone : clones_.items()) {
        if (clone["path"].string() == path) {
            throw Error(EEXIST, fmt::format("{} is a clone already", quote(path)));
        }
    }
    const int64_t id = last_id_ + 1;
    const Fd folder = state_.subdirectory(kClonesFolder);
    if (::mkdirat(folder.get(), std::to_string(id).c_str(), 0700) < 0 && errno != EEXIST) {
        throw_errno("cannot make a folder for the clone");
    }
    Json clones = clones_;
    clones.push(clone_of(id, parent, snapshot, path));
    store(id, std::move(clones));
    return id;
}

void Clones::remove(int64_t id) {
    const std::scoped_lock lock(mutex_);
    Json clones = Json::array();
    for (const Json& clone : clones_.items()) {
        if (clone["id"].integer() != id) {
            clones.push(clone);
        }
    }
    store(last_id_, std::move(clones));
}

}  // namespace qufs::service
