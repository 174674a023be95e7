// SPDX-License-Identifier: GPL-2.0-only
// Trusted callers see a file as it is. Everyone else sees it with its secrets masked, read-only.
#include "redact/redact.hpp"

#include <array>
#include <qufs/policy.hpp>
#include <vector>

#include "io/error.hpp"
#include "io/text.hpp"

using namespace qufs::plugin;

class Redact {
  public:
    explicit Redact(const Setup& setup) {
        std::vector<qufs::redact::Setting> settings;
        for (const auto& [key, value] : setup.settings()) {
            settings.push_back({key, value});
            if (const auto* kind = std::ranges::find(kKeys, key); kind != kKeys.end()) {
                add_trust(setup, static_cast<Kind>(kind - kKeys.begin()), value);
            }
        }
        redactor_ = qufs::redact::Redactor(settings, kKeys);
        // The first match ends the search, so begin with the fields that most callers share.
        std::ranges::stable_sort(trusted_, {}, &Trust::kind);
    }

    [[nodiscard]] Content content(const Call& call) const {
        return is_trusted(call) ? Content::stored() : Content::generated();
    }

    [[nodiscard]] bool edit(const Call& call, const Edit& /*edit*/) const {
        return is_trusted(call);
    }

    void generate(const Call& call, const Job& job) const {
        try {
            qufs::redact::check_size(job.input_size);
            job.write(redactor_.redact(call.name(), job.read()));
        } catch (const qufs::Error& error) {
            throw Withhold(error.what());
        } catch (const std::bad_alloc&) {
            throw Withhold("masking it takes more memory than the policy may use");
        }
    }

  private:
    enum Kind : std::uint8_t { kUser, kGroup, kLocation, kCgroup, kProgram };
    static constexpr std::array<std::string_view, 5> kKeys{
        "trust-user", "trust-group", "trust-location", "trust-cgroup", "trust-program"};
    struct Trust {
        Kind kind;
        std::string word;
    };

    void add_trust(const Setup& setup, Kind kind, const std::string& list) {
        const auto words = qufs::split(qufs::trim(list), ",");
        const std::string setting = qufs::quote(std::string(kKeys[kind]) + "=" + list);
        if (words.empty()) {
            throw std::invalid_argument(setting + " has no value");
        }
        for (const std::string_view piece : words) {
            const std::string word(qufs::trim(piece));
            if (kind == kCgroup && !word.starts_with('/')) {
                throw std::invalid_argument(setting + " needs a path such as /system.slice");
            }
            if (kind == kUser || kind == kGroup || kind == kProgram) {
                setup.declare(kind == kUser    ? QUFS_DECLARE_USER
                              : kind == kGroup ? QUFS_DECLARE_GROUP
                                               : QUFS_DECLARE_PROGRAM,
                              word);
            }
            trusted_.push_back({kind, word});
        }
    }

    [[nodiscard]] bool is_trusted(const Call& call) const {
        for (const auto& [kind, word] : call.anonymous() ? std::span<const Trust>() : trusted_) {
            if ((kind == kUser && call.is_user(word)) || (kind == kGroup && call.in_group(word)) ||
                (kind == kLocation && matches(word, call.text(QUFS_TEXT_LOCATION), FNM_CASEFOLD)) ||
                (kind == kCgroup && call.in_cgroup(word)) ||
                (kind == kProgram && call.runs(word))) {
                call.explain("the caller matches " + std::string(kKeys[kind]) + "=" + word);
                return true;
            }
        }
        call.explain(call.anonymous() ? "this view trusts nobody" : "the caller is not trusted");
        return false;
    }

    std::vector<Trust> trusted_;
    qufs::redact::Redactor redactor_;
};

QUFS_POLICY(Redact, .summary = "masks secrets for callers who are not trusted", .memory_mib = 1024,
            .generate_ms_per_mib = 4000, .flags = QUFS_POLICY_ANY_FILE);
