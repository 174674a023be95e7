// SPDX-License-Identifier: GPL-2.0-only
#include "backref/lines.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace qufs::backref {
namespace {

void require_tree(bool holds) {
    if (!holds) {
        throw Error(EBADMSG, "the lines of the back-reference index do not form a tree");
    }
}

}  // namespace

Lines::Lines(VarintReader& bytes) : next_line_(static_cast<uint32_t>(bytes.next())) {
    states_.clear();
    for (size_t left = bytes.count(); left > 0; --left) {
        State state{static_cast<Line>(bytes.next()), static_cast<Line>(bytes.next())};
        const Cp base{bytes.next()};
        state.is_writable = bytes.next() != 0;
        state.snapshots.resize(bytes.count());
        std::ranges::generate(state.snapshots, [&] { return Cp{bytes.next()}; });
        require_tree(states_.empty()
                         ? state.line == Line::root && state.parent == Line::root &&
                               state.is_writable
                         : state.line > states_.back().line && find(state.parent) != nullptr);
        if (!states_.empty()) {
            state_of(state.parent).clones.push_back({state.line, base});
        }
        states_.push_back(std::move(state));
    }
    require_tree(!states_.empty() && states_.back().line < Line{next_line_});
}

void Lines::encode(std::string& bytes) const {
    put_varint(bytes, next_line_);
    put_varint(bytes, states_.size());
    for (const State& state : states_) {
        const std::vector<Clone>& siblings = find(state.parent)->clones;
        const auto clone = std::ranges::find(siblings, state.line, &Clone::line);
        put_varint(bytes, static_cast<uint64_t>(state.line));
        put_varint(bytes, static_cast<uint64_t>(state.parent));
        put_varint(bytes, clone == siblings.end() ? 0 : static_cast<uint64_t>(clone->base));
        put_varint(bytes, state.is_writable ? 1 : 0);
        put_varint(bytes, state.snapshots.size());
        for (const Cp cp : state.snapshots) {
            put_varint(bytes, static_cast<uint64_t>(cp));
        }
    }
}

const Lines::State* Lines::find(Line line) const {
    if (!states_.empty() && line == Line::root) {
        return states_.data();
    }
    const auto found = std::ranges::lower_bound(states_, line, {}, &State::line);
    return found != states_.end() && found->line == line ? &*found : nullptr;
}

Lines::State& Lines::state_of(Line line) {
    return states_[static_cast<size_t>(find(line) - states_.data())];
}

Lines::State& Lines::state_with(Snapshot snapshot) {
    const State* state = find(snapshot.line);
    if (state == nullptr || !std::ranges::binary_search(state->snapshots, snapshot.cp)) {
        throw Error(ENOENT, fmt::format("line {} has no snapshot at consistency point {}",
                                        static_cast<uint32_t>(snapshot.line),
                                        static_cast<uint64_t>(snapshot.cp)));
    }
    return state_of(snapshot.line);
}

bool Lines::is_writable(Line line) const {
    const State* state = find(line);
    return state != nullptr && state->is_writable;
}

void Lines::require_writable(Line line) const {
    if (!is_writable(line)) {
        throw Error(ENOENT,
                    fmt::format("there is no writable line {}", static_cast<uint32_t>(line)));
    }
}

void Lines::add_snapshot(Snapshot snapshot) {
    require_writable(snapshot.line);
    std::vector<Cp>& snapshots = state_of(snapshot.line).snapshots;
    if (snapshots.empty() || snapshots.back() < snapshot.cp) {
        snapshots.push_back(snapshot.cp);
    }
}

void Lines::remove_snapshot(Snapshot snapshot) {
    std::erase(state_with(snapshot).snapshots, snapshot.cp);
    prune(snapshot.line);
}

Line Lines::add_clone(Snapshot base) {
    State& parent = state_with(base);
    if (next_line_ == std::numeric_limits<uint32_t>::max()) {
        throw Error(EOVERFLOW, "the back-reference index has run out of line numbers");
    }
    const Line line{next_line_++};
    parent.clones.push_back({line, base.cp});
    states_.push_back({line, base.line});
    return line;
}

void Lines::remove_clone(Line line) {
    require_writable(line);
    if (line == Line::root) {
        throw Error(EINVAL, "the root line is not a clone");
    }
    state_of(line).is_writable = false;
    prune(line);
}

void Lines::prune(Line line) {
    for (;;) {
        const State& state = state_of(line);
        if (state.is_writable || !state.snapshots.empty() || !state.clones.empty()) {
            return;
        }
        const Line parent = state.parent;
        std::erase_if(states_, [&](const State& other) { return other.line == line; });
        std::erase_if(state_of(parent).clones,
                      [&](const Clone& clone) { return clone.line == line; });
        line = parent;
    }
}

std::span<const Cp> Lines::snapshots_with(const Record& record) const {
    const State* state = find(record.reference.line);
    if (state == nullptr) {
        return {};
    }
    return {std::ranges::lower_bound(state->snapshots, record.from),
            std::ranges::lower_bound(state->snapshots, record.to)};
}

std::vector<Snapshot> Lines::zombies() const {
    std::vector<Snapshot> found;
    for (const State& state : states_) {
        for (const Clone& clone : state.clones) {
            const Snapshot base{state.line, clone.base};
            if (!std::ranges::binary_search(state.snapshots, base.cp) &&
                std::ranges::count(found, base) == 0) {
                found.push_back(base);
            }
        }
    }
    return found;
}

bool Lines::State::shows(const Record& record) const {
    if (is_writable && record.to == Cp::never) {
        return true;
    }
    const auto first = std::ranges::lower_bound(snapshots, record.from);
    return first != snapshots.end() && *first < record.to;
}

void Lines::find_owners(std::span<const Record> kin, std::vector<Record>& owners) const {
    owners.clear();
    bool has_overrides = false;
    for (const Record& record : kin) {
        if (record.from == Cp::start) {
            has_overrides = true;
        } else {
            owners.push_back(record);
        }
    }
    const auto end_in = [&](Line line) {
        const auto own = std::ranges::partition_point(
            kin, [&](const Record& record) { return record.reference.line < line; });
        const bool overrides =
            own != kin.end() && own->reference.line == line && own->from == Cp::start;
        return overrides ? own->to : Cp::never;
    };

    // The list grows as it is read, so heirs pass on what they inherit.
    size_t shown = 0;
    for (size_t index = 0; index < owners.size(); ++index) {
        const Record record = owners[index];
        const State* state = find(record.reference.line);
        if (state == nullptr) {
            continue;
        }
        for (const Clone& clone : state->clones) {
            if (record.holds_in(clone.base)) {
                Record& heir = owners.emplace_back(record);
                heir.reference.line = clone.line;
                heir.from = Cp::start;
                heir.to = has_overrides ? end_in(clone.line) : Cp::never;
            }
        }
        if (state->shows(record)) {
            owners[shown++] = record;
        }
    }
    owners.resize(shown);
}

bool Lines::needs(const Record& record) const {
    const State* state = find(record.reference.line);
    if (state == nullptr) {
        return false;
    }
    if (record.from == Cp::start) {
        return state->line != Line::root;
    }
    return state->shows(record) || std::ranges::any_of(state->clones, [&](const Clone& clone) {
               return record.holds_in(clone.base);
           });
}

}  // namespace qufs::backref
