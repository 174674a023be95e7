// SPDX-License-Identifier: GPL-2.0-only
#include "state/dictionary.hpp"

#include "io/error.hpp"
#include "io/text.hpp"

namespace qufs::state {

Dictionary::Dictionary(Directory& directory, std::string name, Callback check, Callback apply)
    : directory_(directory),
      name_(std::move(name)),
      check_(std::move(check)),
      apply_(std::move(apply)) {
    directory_.load(name_, [this](const Json& content) {
        for (const auto& [key, value] : content.members()) {
            try {
                entries_[key] = value.string();
            } catch (const Error& error) {
                throw Error(error.code(), "for " + quote(key) + ", " + error.what());
            }
        }
        check_(entries_);
    });
    apply_(entries_);
}

Entries Dictionary::entries() const {
    const std::scoped_lock lock(mutex_);
    return entries_;
}

void Dictionary::change(const std::string& key, const std::optional<std::string>& value) {
    const std::scoped_lock lock(mutex_);
    Entries changed = entries_;
    if (value) {
        changed[key] = *value;
    } else {
        changed.erase(key);
    }
    check_(changed);
    Json content = Json::object();
    for (const auto& [name, text] : changed) {
        content.set(name, text);
    }
    directory_.store(name_, content);
    entries_ = std::move(changed);
    apply_(entries_);
}

}  // namespace qufs::state
