// SPDX-License-Identifier: GPL-2.0-only
#include "history/catalog/journal.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

namespace qufs::history {
namespace {

using store::Kind;
using store::Name;

constexpr int kJournalFormat = 1;
constexpr size_t kPageRowBytes = size_t{256} << 10;
constexpr uint64_t kPageCostMin = 1024;  // so that a chain of tiny pages is replaced too
constexpr uint64_t kChainBytesMin = uint64_t{64} << 10;

// A row may go on in the next page unless the page is the last of a CP.
struct Page {
    uint64_t series = 0;
    uint64_t number = 0;
    std::string previous;
    bool closing = false;
    std::string rows;
};

// Empty if the copy is missing or damaged.
std::optional<std::string> try_get(const store::Store& store, const Name& name) {
    try {
        return store.get(name);
    } catch (const Error& error) {
        if (error.code() != EIO && error.code() != ENOENT) {
            throw;
        }
        return std::nullopt;
    }
}

Page decode_page(std::string_view bytes) {
    Decoder decoder(bytes);
    int format = 0;
    decoder(format);
    if (format > kJournalFormat) {
        throw Error(EPROTO, fmt::format("the store's journal has format version {}, and this qufs "
                                        "reads only up to {}; use a newer qufs",
                                        format, kJournalFormat));
    }
    Page page;
    decoder(page.series, page.number, page.previous, page.closing, page.rows);
    return page;
}

struct Found {
    Page page;  // without its rows
    Name copy;
};

// By the name of each page's first copy, whichever copy is intact.
std::map<std::string, Found> find_pages(const store::Store& store) {
    std::map<std::string, Found> pages;
    for (const Kind kind : {Kind::journal, Kind::journal_twin}) {
        store.for_each(kind, {}, [&](const store::ObjectInfo& object) {
            if (const auto bytes = try_get(store, object.name)) {
                Page page = decode_page(*bytes);
                std::string().swap(page.rows);
                pages.try_emplace(std::string(Name::of(Kind::journal, *bytes).view()),
                                  Found{std::move(page), object.name});
            }
        });
    }
    return pages;
}

}  // namespace

Journal::Chain Journal::load_chain() {
    Chain chain;
    if (const std::string bytes = catalog_.local("chain"); !bytes.empty()) {
        std::apply(Decoder(bytes), Chain::fields(chain));
    }
    return chain;
}

Journal::Size Journal::size() {
    const Chain chain = load_chain();
    const uint64_t erased = chain.erased_bytes + catalog_.erased_bytes();
    if (erased >= chain.bytes) {
        return {chain.stored_bytes, chain.stored_bytes};
    }
    const double share = static_cast<double>(erased) / static_cast<double>(chain.bytes);
    return {chain.stored_bytes,
            static_cast<uint64_t>(share * static_cast<double>(chain.stored_bytes))};
}

void Journal::invalidate() {
    catalog_.set_local("chain", "");
}

void Journal::append(bool is_tight) {
    auto lock = catalog_.lock();
    Chain chain = load_chain();
    chain.erased_bytes += catalog_.erased_bytes();
    const std::string changes = catalog_.take_changes();
    const int64_t last_old = catalog_.run("SELECT max(number) FROM page").value_or(0);
    lock.unlock();

    const uint64_t bytes = chain.bytes + changes.size();
    const bool renew =
        chain.pages == 0 || (bytes > kChainBytesMin && (bytes > 2 * chain.base_bytes ||
                                                        chain.erased_bytes > chain.base_bytes / 2));
    const auto retire = [&](std::string_view comparison) {
        for (const char* column : {"name", "twin"}) {
            catalog_.run(fmt::format("REPLACE INTO garbage SELECT {} FROM page WHERE number {} ?",
                                     column, comparison),
                         last_old);
        }
        catalog_.run(fmt::format("DELETE FROM page WHERE number {} ?", comparison), last_old);
    };
    try {
        if (renew) {
            write_base(chain);
        } else {
            write_pages(chain, changes, true);
        }
        if (is_tight) {
            store_.sync();
        }
    } catch (const Error& error) {
        if (error.code() != ENOSPC) {
            throw;
        }
        // The CP must go ahead, since it may be the one that frees space.
        lock.lock();
        for (Query pages(catalog_.database(),
                         fmt::format("SELECT name, twin FROM page WHERE number > {}", last_old));
             pages.step();) {
            store_.remove(Name::from(pages.bytes(0)));
            store_.remove(Name::from(pages.bytes(1)));
        }
        retire(">");
        invalidate();
        return;
    }
    lock.lock();
    if (renew) {
        retire("<=");
    }
    Encoder encoder;
    std::apply(encoder, Chain::fields(chain));
    catalog_.set_local("chain", encoder.take());
}

void Journal::write_base(Chain& chain) {
    const auto lock = catalog_.lock();
    chain = {};
    chain.series = catalog_.head().consistency_point;
    Encoder rows;
    const auto write = [&](bool closing) {
        const auto unlocked = catalog_.unlock();
        write_pages(chain, rows.take(), closing);
    };
    for_each_table([&]<typename Row>(const Row&) {
        catalog_.scan<Row>("", [&](const Row& row) {
            Catalog::encode(rows, row);
            if (rows.size() >= kPageRowBytes) {
                write(false);
            }
            return true;
        });
    });
    write(true);
    chain.base_bytes = chain.bytes;
}

void Journal::write_pages(Chain& chain, std::string_view rows, bool closing) {
    do {
        const std::string_view part = rows.substr(0, kPageRowBytes + kPageRowBytes / 2);
        rows.remove_prefix(part.size());
        const std::string page = Encoder()(kJournalFormat, chain.series, chain.pages, chain.last,
                                           closing && rows.empty(), part)
                                     .take();
        const store::Stored stored = store_.put(Kind::journal, page);
        const Name& name = stored.name;
        const auto add_page = [&](const Name& twin) {
            const auto lock = catalog_.lock();
            catalog_.run("INSERT INTO page(name, twin) VALUES(?, ?)", name.view(), twin.view());
        };
        Name twin;
        try {
            twin = store_.put(Kind::journal_twin, page).name;
        } catch (const Error&) {
            add_page(Name::of(Kind::journal_twin, page));  // so that the first can become garbage
            throw;
        }
        add_page(twin);
        chain.last = name.view();
        ++chain.pages;
        chain.stored_bytes += 2 * uint64_t{stored.stored_bytes};
        chain.bytes += std::max<uint64_t>(page.size(), kPageCostMin);
    } while (!rows.empty());
}

size_t Journal::damaged_pages() {
    const auto lock = catalog_.lock();
    size_t damaged = 0;
    Query pages(catalog_.database(), "SELECT name, twin FROM page");
    while (pages.step()) {
        damaged += !try_get(store_, Name::from(pages.bytes(0))) ||
                   !try_get(store_, Name::from(pages.bytes(1)));
    }
    return damaged;
}

store::Generation Journal::generation() {
    store::Generation generation{};
    if (const std::string bytes = catalog_.local("generation"); !bytes.empty()) {
        Decoder{bytes}(generation);
    }
    return generation;
}

void Journal::set_generation(store::Generation generation) {
    catalog_.set_local("generation", Encoder()(generation).take());
}

Journal::Fit Journal::fit() {
    const auto lock = catalog_.lock();
    bool missing = false;
    for (Query pages(catalog_.database(), "SELECT name, twin FROM page"); pages.step();) {
        missing = !store_.contains(Name::from(pages.bytes(0))) &&
                  !store_.contains(Name::from(pages.bytes(1)));
        if (!missing) {
            break;
        }
    }
    if (missing) {
        return exists(store_) ? Fit::catalog_is_stale : Fit::store_lacks_journal;
    }
    int unknown = 0;
    store_.for_each(Kind::journal, generation(), [&](const store::ObjectInfo& object) {
        if (catalog_.run("SELECT 1 FROM page WHERE name = ?1 UNION SELECT 1 FROM garbage WHERE "
                         "name = ?1",
                         object.name.view())) {
            return;
        }
        const auto bytes = try_get(store_, object.name);
        unknown += bytes && decode_page(*bytes).closing;
    });
    return unknown >= 2 ? Fit::catalog_is_stale : Fit::good;
}

bool Journal::exists(const store::Store& store) {
    return !find_pages(store).empty();
}

Journal::Rebuilt Journal::rebuild() {
    const auto pages = find_pages(store_);
    std::vector<const Found*> ends;
    for (const auto& [name, found] : pages) {
        if (found.page.closing) {
            ends.push_back(&found);
        }
    }
    std::ranges::sort(ends, std::greater(), [](const Found* found) {
        return std::pair(found->page.series, found->page.number);
    });

    for (const Found* end : ends) {
        std::vector<const Found*> chain{end};
        for (auto previous = pages.find(end->page.previous); previous != pages.end();
             previous = pages.find(previous->second.page.previous)) {
            chain.push_back(&previous->second);
        }
        if (chain.back()->page.number != 0) {
            continue;
        }
        const auto lock = catalog_.lock();
        std::string rows;
        for (auto page = chain.rbegin(); page != chain.rend(); ++page) {
            rows += decode_page(store_.get((*page)->copy)).rows;
            rows.erase(0, catalog_.replay(rows));
        }
        catalog_.reload();
        return {.found = true, .complete = end == ends.front()};
    }
    return {};
}

}  // namespace qufs::history
