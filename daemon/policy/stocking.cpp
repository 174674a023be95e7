// SPDX-License-Identifier: GPL-2.0-only
#include "policy/stocking.hpp"

#include "io/file.hpp"
#include "io/text.hpp"
#include "policy/shared.hpp"

namespace qufs::policy {
namespace {

// Returns its size, if the cache did not have it.
std::optional<std::uint64_t> stock_generated(const Services& services, const Recipe& recipe) {
    const Generated made = services.generator.produce(recipe);
    if (!made.data) {
        if (!made.is_remembered) {
            services.report_failure(quote(recipe.path) + ": policy " + quote(recipe.plugin.name()) +
                                    " could not convert it: " + made.refusal);
        }
        throw Error(EINVAL, made.refusal);
    }
    if (!made.lasts) {
        throw Error(ESTALE, "it changed while it was converted");
    }
    if (const auto shared = Shared::of(recipe, made.origin); shared && !shared->size()) {
        shared->publish(made.data.get());
    }
    return made.is_new ? std::optional(stat_of(made.data.get()).st_size) : std::nullopt;
}

std::optional<std::uint64_t> stock_item(const Services& services, const Inquiry& inquiry,
                                        const Item& item) {
    const Fd origin = inquiry.subject().open(item.representation);
    if (item.serving == QUFS_SERVE_GENERATED) {
        return stock_generated(services,
                               inquiry.recipe_for(item, origin.get(), Purpose::kBackground));
    }
    return services.copies.fetch(
        origin.get(), {inquiry.subject().path_of(item.representation), {}, item.eviction},
        (item.flags & QUFS_CONTENT_SPARE) != 0 ? Room::kSpare : Room::kPeers);
}

}  // namespace

Stocked stock(const Services& services, Inquiry& inquiry, const Question& question) {
    const Reply advice = inquiry.advise();
    Stocked stocked;
    stocked.fields = advice.fields;
    for (const Item& item : advice.items) {
        try {
            if (const auto bytes =
                    item.insert ? stock_item(services, inquiry, item) : std::nullopt) {
                ++stocked.files;
                stocked.bytes += *bytes;
            }
        } catch (const Error& error) {
            if (error.code() == ECANCELED) {
                throw;
            }
            const std::string message = label_of(question.source) + ": " + error.what();
            const bool is_optional =
                error.code() == ENOSPC && (item.flags & QUFS_CONTENT_SPARE) != 0;
            if (!is_optional && (stocked.failures.empty() || stocked.failures.back() != message)) {
                stocked.failures.push_back(message);
            }
        }
    }
    return stocked;
}

}  // namespace qufs::policy
