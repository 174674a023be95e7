// SPDX-License-Identifier: GPL-2.0-only
#include "service/sources.hpp"

#include <qufs/names.h>

#include "io/owner.hpp"

namespace qufs::service {

using policy::SourceKind;

Sources::Sources(int directory, std::string path, bool is_container, const rules::RuleSet& rules)
    : directory_(directory), path_(std::move(path)), is_container_(is_container) {
    if (!is_container_) {
        rules_ = rules.over(path_);
    }
}

std::optional<FoundSource> Sources::open(const DirectoryEntry& entry) const {
    const rules::Rule* rule = rules::match(rules_, entry.name);
    const auto is_source = [&](unsigned char type) {
        return type == DT_REG ? is_container_ || rule != nullptr
                              : type == DT_DIR && !is_container_ &&
                                    qufs_name_is_container(entry.name.data(), entry.name.size());
    };
    if (entry.type == DT_UNKNOWN ? !is_source(DT_REG) && !is_source(DT_DIR)
                                 : !is_source(entry.type)) {
        return std::nullopt;
    }
    Fd descriptor = look_up(directory_, entry.name);
    if (!descriptor) {
        return std::nullopt;
    }
    const auto type = static_cast<unsigned char>(IFTODT(stat_of(descriptor.get()).st_mode));
    if (!is_source(type)) {
        return std::nullopt;
    }
    policy::Source source{.kind = is_container_ ? SourceKind::kInContainer : SourceKind::kImplicit,
                          .name = entry.name,
                          .fd = descriptor.get(),
                          .directory_fd = directory_,
                          .directory_path = path_};
    if (type == DT_DIR) {
        source.kind = SourceKind::kContainer;
        rule = nullptr;
    }
    source.rule = rule != nullptr ? &rule->binding : nullptr;
    return FoundSource{std::move(descriptor), rule, std::move(source)};
}

}  // namespace qufs::service
