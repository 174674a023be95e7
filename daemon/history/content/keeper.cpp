// SPDX-License-Identifier: GPL-2.0-only
// Borrowing rests on one invariant: each block of each borrowing content of a file is in the store,
// or else the newest of them has it at the same offset and no observed record has overwritten it.
#include "history/content/keeper.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <list>
#include <utility>

#include "history/content/changes.hpp"
#include "history/content/cutter.hpp"
#include "history/content/tree.hpp"

namespace qufs::history {
namespace {

constexpr size_t kLoansMax = 8;

std::span<char> checked_range(uint64_t size, uint64_t offset, std::span<std::byte> buffer) {
    if (offset > size || buffer.size() > size - offset) {
        throw Error(EINVAL, fmt::format("cannot read {} bytes at {} of a version that has {}",
                                        buffer.size(), offset, size));
    }
    return {reinterpret_cast<char*>(buffer.data()), buffer.size()};
}

// Offers the parts of a file's previous content that the next one is sure to have too.
class Reuser {
  public:
    Reuser(const store::Store& store, const Content& previous, const RangeSet& changed,
           uint64_t size)
        : reader_(store, previous), changed_(changed), limit_(std::min(previous.size, size)) {}

    std::optional<Extent> part_at(uint64_t offset, uint8_t height_max) {
        std::optional<Extent> best;
        try {
            for (uint8_t height = 0; offset < limit_ && height <= height_max; ++height) {
                const Extent extent = reader_.at(offset, height);
                const uint64_t depends_up_to = extent.end() + kBlockBytes;
                if (extent.start != offset || depends_up_to > limit_ ||
                    changed_.touches(offset, depends_up_to)) {
                    break;
                }
                best = extent;
            }
        } catch (const Error&) {
            limit_ = 0;  // the new version need not share the damage
        }
        return best;
    }

  private:
    TreeReader reader_;
    const RangeSet& changed_;
    uint64_t limit_;
};

// The block that holds the offset, or else the damaged node that hides it.
Extent lowest_part(TreeReader& reader, uint64_t offset) {
    for (uint8_t height = 0;; ++height) {
        try {
            return reader.at(offset, height);
        } catch (const Error& error) {
            if (error.code() != EIO) {
                throw;
            }
        }
    }
}

// The block, if that is what the file had there.
std::optional<std::string> find_block(Past& past, const Extent& block) {
    std::string bytes(block.length, '\0');
    try {
        past.read(block.start, bytes);
    } catch (const Lost&) {
        return std::nullopt;
    }
    if (store::Name::of(store::Kind::chunk, bytes) != block.part.name) {
        return std::nullopt;
    }
    return bytes;
}

}  // namespace

class Keeper::State {
  public:
    State(store::Store& store, Spool& spool, LiveTree& tree)
        : store_(store), spool_(spool), tree_(tree) {}

    void observe(const Step& step) {
        if (step.position <= position_ || step.kind != Step::Kind::records ||
            std::ranges::count(step.records, QUFS_RECORD_REMOVE, &Record::type) > 0) {
            loans_.clear();
        }
        position_ = step.position;
        tracker_.observe(step);
    }

    void hurry_to(uint64_t position) { hurried_to_ = position; }
    [[nodiscard]] bool is_hurried() const { return position_ < hurried_to_; }

    Captured capture(const FileAt& state, bool borrow, const std::optional<Content>& previous) {
        if (previous && previous->borrows && !borrow) {
            rescue(*previous, state.file, 0, previous->size, {});
        }
        std::optional<Reuser> reuser;
        if (previous && previous->borrows == borrow) {
            if (const RangeSet* changed = tracker_.changes(state, *previous)) {
                reuser.emplace(store_, *previous, *changed, state.size);
            }
        }
        // An open descriptor would keep a removed file's space from being freed.
        std::erase_if(loans_, [&](const Loan& loan) { return loan.inode == state.file.id.inode; });
        try {
            const Content content = build(state, borrow, reuser);
            tracker_.captured(state, content);
            return {content, {}};
        } catch (const Lost& loss) {
            return {std::nullopt, loss.what()};
        }
    }

    uint64_t rescue(const Content& content, const FileRef& lender, uint64_t offset, uint64_t length,
                    const std::function<void(const store::Stored&)>& moved) {
        if (!content.borrows || offset >= content.size) {
            return 0;
        }
        const uint64_t end = offset + std::min(length, content.size - offset);
        TreeReader reader(store_, content);
        uint64_t missing = 0;
        for (uint64_t at = offset; at < end;) {
            const Extent block = lowest_part(reader, at);
            const uint64_t from = std::exchange(at, block.end());
            if (block.part.height > 0) {
                missing += std::min(at, end) - from;
            } else if (block.hole() || store_.contains(block.part.name)) {
                continue;
            } else if (const auto bytes = find_block(loan_of(content, lender), block)) {
                const store::Stored stored = store_.put(store::Kind::chunk, *bytes);
                if (moved) {
                    moved(stored);
                }
            } else {
                missing += block.length;
            }
        }
        if (offset == 0 && end == content.size) {
            loans_.clear();
        }
        return missing;
    }

    void read(const Content& content, const FileRef& lender, uint64_t offset,
              std::span<char> buffer) {
        TreeReader reader(store_, content);
        const uint64_t end = offset + buffer.size();
        std::optional<Past> past;
        while (!buffer.empty()) {
            const Extent extent = reader.at(offset);
            const auto part =
                buffer.first(std::min<uint64_t>(buffer.size(), extent.end() - offset));
            if (extent.hole()) {
                std::ranges::fill(part, '\0');
            } else {
                const std::string bytes =
                    content.borrows ? borrowed(extent, lender, end, past) : stored(extent);
                bytes.copy(part.data(), part.size(), offset - extent.start);
            }
            offset += part.size();
            buffer = buffer.subspan(part.size());
        }
    }

    void read(const FileAt& state, uint64_t offset, std::span<char> buffer) {
        Past(spool_, tree_, state, Past::Proof::untouched, offset, offset + buffer.size())
            .read(offset, buffer);
    }

  private:
    // Kept from one undo record to the next, so that a long edit is looked through once.
    struct Loan {
        uint64_t inode;
        store::Name root;
        uint64_t released;  // later releases take away records that it refers to
        Past past;
    };

    Content build(const FileAt& state, bool borrow, std::optional<Reuser>& reuser) {
        Past past(spool_, tree_, state, Past::Proof::strict, 0, state.size);
        Cutter cutter(past, state.size, borrow);
        TreeBuilder builder(store_, borrow);
        for (uint64_t offset = 0; offset < state.size;) {
            if (!state.guarded && is_hurried()) {
                throw Lost(kNoRoom);
            }
            if (const auto same =
                    reuser ? reuser->part_at(offset, builder.open_height()) : std::nullopt) {
                builder.add(same->length, same->part);
                offset = same->end();
                continue;
            }
            const auto [length, bytes] = cutter.cut(offset);
            Part part;
            if (borrow && bytes.size() == kBlockBytes) {
                part.name = store::Name::of(store::Kind::chunk, bytes);
            } else if (!bytes.empty()) {
                // Also a short last block: an append leaves no record, and gives it another name.
                part.name = store_.put(store::Kind::chunk, bytes).name;
            }
            builder.add(length, part);
            offset += length;
        }
        return builder.finish();
    }

    Past lender_now(const FileRef& lender, uint64_t start, uint64_t end) {
        const FileAt state{.file = lender,
                           .position = std::max(position_.load(), spool_.released())};
        return {spool_, tree_, state, Past::Proof::none, start, end};
    }

    Past& loan_of(const Content& content, const FileRef& lender) {
        const uint64_t released = spool_.released();
        std::erase_if(loans_, [&](const Loan& loan) { return loan.released != released; });
        const auto found = std::ranges::find_if(loans_, [&](const Loan& loan) {
            return loan.inode == lender.id.inode && loan.root == content.root.name;
        });
        if (found != loans_.end()) {
            return found->past;
        }
        if (loans_.size() == kLoansMax) {
            loans_.pop_front();
        }
        loans_.push_back(
            {lender.id.inode, content.root.name, released, lender_now(lender, 0, content.size)});
        return loans_.back().past;
    }

    std::string stored(const Extent& extent) const {
        try {
            std::string bytes = store_.get(extent.part.name);
            if (bytes.size() != extent.length) {
                throw Error(EIO,
                            fmt::format("object {} has the wrong size", extent.part.name.hex()));
            }
            return bytes;
        } catch (const Error& error) {
            throw Error(error.code() == ENOENT ? EIO : error.code(), error.what());
        }
    }

    // Ingest may overtake us, but it rescues the block before it moves past the record.
    // `past` serves the later blocks of a read that stops at `end`.
    std::string borrowed(const Extent& block, const FileRef& lender, uint64_t end,
                         std::optional<Past>& past) {
        while (!store_.contains(block.part.name)) {
            try {
                if (!past) {
                    past.emplace(lender_now(lender, block.start, end + kBlockBytes));
                }
                if (auto bytes = find_block(*past, block)) {
                    return std::move(*bytes);
                }
            } catch (const Released&) {
                past.reset();
                continue;
            }
            if (!store_.contains(block.part.name)) {
                throw Lost(fmt::format(
                    "its bytes at offset {} were only in the live file, which no longer has them",
                    block.start));
            }
        }
        return stored(block);
    }

    store::Store& store_;
    Spool& spool_;
    LiveTree& tree_;
    std::atomic<uint64_t> position_ = 0;  // of the step last observed
    std::atomic<uint64_t> hurried_to_ = 0;
    ChangeTracker tracker_;
    std::list<Loan> loans_;
};

Keeper::Keeper(store::Store& store, Spool& spool, LiveTree& tree)
    : state_(std::make_unique<State>(store, spool, tree)) {}

Keeper::~Keeper() = default;

void Keeper::observe(const Step& step) {
    state_->observe(step);
}

void Keeper::hurry_to(uint64_t position) {
    state_->hurry_to(position);
}

bool Keeper::is_hurried() const {
    return state_->is_hurried();
}

Captured Keeper::capture(const FileAt& state, bool borrow, const std::optional<Content>& previous) {
    return state_->capture(state, borrow, previous);
}

uint64_t Keeper::rescue(const Content& content, const FileRef& lender, uint64_t offset,
                        uint64_t length, const std::function<void(const store::Stored&)>& moved) {
    return state_->rescue(content, lender, offset, length, moved);
}

void Keeper::read(const Content& content, const FileRef& lender, uint64_t offset,
                  std::span<std::byte> buffer) {
    state_->read(content, lender, offset, checked_range(content.size, offset, buffer));
}

void Keeper::read(const FileAt& state, uint64_t offset, std::span<std::byte> buffer) {
    state_->read(state, offset, checked_range(state.size, offset, buffer));
}

}  // namespace qufs::history
