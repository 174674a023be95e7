// SPDX-License-Identifier: GPL-2.0-only
#include "integrity/mender.hpp"

#include <algorithm>

#include "integrity/remap.hpp"

namespace qufs::integrity {

using iron::kBlockBytes;
using iron::kSegmentBytes;
using iron::Outcome;

// One call of check().
class Mender::Visit {
  public:
    Visit(Mender& mender, const LiveFile& live, Source source)
        : mender_(mender),
          live_(live),
          source_(source),
          response_(mender.judge_(live.path)
                        .value_or(Protection())
                        .response.value_or(mender.handler_.response_to(BlockClass::file_data))),
          data_(live.disk(source == Source::disk)),
          seal_(mender.seals_.open(live.seal_name())) {
        if (seal_ && source == Source::disk) {
            seal_->uncache({0, seal_->end()});
        }
    }

    void check(uint64_t segment, const iron::Blocks& blocks) {
        Spares spares;
        const std::vector<size_t> lost = attempt(segment, blocks, spares, !asks_history());
        for (const size_t index : lost) {
            for (std::string& bytes : mender_.history_(live_.path, range_of(segment, index))) {
                spares.emplace(index, std::move(bytes));
            }
        }
        if (!lost.empty()) {
            attempt(segment, blocks, spares, true);
        }
    }

    [[nodiscard]] const Checked& checked() const { return checked_; }

  private:
    [[nodiscard]] bool asks_history() const {
        return source_ == Source::disk && response_.redundancy;
    }

    [[nodiscard]] DiskRange range_of(uint64_t segment, size_t index) const {
        const uint64_t offset = segment * kSegmentBytes + index * kBlockBytes;
        return {offset, std::min<uint64_t>(kBlockBytes, live_.status.st_size - offset)};
    }

    bool is_sealed() {
        checked_.is_sealed =
            checked_.is_sealed && seal_ && mender_.seals_.is_sealed(live_.file.get());
        return checked_.is_sealed;
    }

    // Unless it is the last, returns the blocks that parity cannot give, and then does nothing.
    std::vector<size_t> attempt(uint64_t segment, const iron::Blocks& blocks, const Spares& spares,
                                bool is_last) {
        const auto held = mender_.seals_.hold();
        const auto header = is_sealed() ? read_header(*seal_, response_.retries) : std::nullopt;
        if (!header || header->size != static_cast<uint64_t>(live_.status.st_size)) {
            checked_.is_sealed = false;
            return {};
        }
        Seal seal(*data_, *seal_, *header, mender_.work_, response_);
        seal.select(segment);
        const Findings findings = seal.check(blocks, spares);
        if ((!findings.bad.empty() || findings.has_bad_seal()) && !is_sealed()) {
            return {};
        }
        std::vector<size_t> lost;
        for (const iron::BadBlock& bad : findings.bad) {
            if (!is_last && bad.outcome == Outcome::propagated) {
                lost.push_back(bad.index);
            }
        }
        if (lost.empty()) {
            checked_.bytes += std::min(blocks.count() * kBlockBytes, mender_.work_.shape().bytes);
            std::ranges::for_each(findings.bad, [&](const auto& bad) { settle(segment, bad); });
            settle_seal(seal, segment, findings);
            if (!findings.bad.empty()) {
                checked_.faults.push_back(range_of(segment, findings.bad.front().index).offset);
            }
        }
        return lost;
    }

    // Whether the disk then has the block. The module refuses it if an edit has begun.
    bool rewrite(uint64_t offset, std::span<const char> block) {
        if (mender_.seals_.mend(live_, offset, block) != 0) {
            return false;
        }
        alignas(kBlockBytes) std::array<char, kBlockBytes> found{};
        const DiskRead read{BlockClass::file_data, offset, found};
        return iron::failures_of(0,
                                 [&] {
                                     live_.disk(true)->read({&read, 1});
                                 }) == 0 &&
               std::ranges::equal(block, std::span(found).first(block.size()));
    }

    // A write that succeeds leaves the right bytes in the cache, where ext4 has to move them from.
    Outcome repair(uint64_t offset, std::span<const char> block) {
        for (unsigned tries = 0; tries <= response_.retries && is_sealed(); ++tries) {
            if (rewrite(offset, block)) {
                return Outcome::repaired;
            }
        }
        const Fd quarantine = response_.remap && is_sealed() ? mender_.quarantine_() : Fd();
        return quarantine && remap_block(live_, offset, quarantine.get()) && rewrite(offset, block)
                   ? Outcome::remapped
                   : Outcome::rebuilt;
    }

    // The module reads only from the disk, so a block that is not written back is no use to it.
    void settle(uint64_t segment, const iron::BadBlock& bad) {
        const uint64_t offset = range_of(segment, bad.index).offset;
        Outcome outcome = bad.outcome;
        if (outcome == Outcome::rebuilt && response_.repair) {
            outcome = repair(offset, mender_.work_.block(bad.index));
        }
        if (outcome == Outcome::rebuilt || outcome == Outcome::propagated) {
            if (!is_sealed()) {
                return;
            }
            checked_.bad.push_back(offset);
        } else if (outcome != Outcome::retried) {
            ++checked_.repaired;
        }
        mender_.handler_.report({BlockClass::file_data, live_.path, offset, bad.symptom, outcome});
    }

    void settle_seal(Seal& seal, uint64_t segment, const Findings& findings) {
        if (!findings.has_bad_seal() || !is_sealed()) {
            return;
        }
        iron::Fault fault{BlockClass::seal, live_.path, segment * kSegmentBytes,
                          iron::Symptom::mismatch, Outcome::rebuilt};
        try {
            if (mender_.handler_.response_to(BlockClass::seal).repair) {
                seal.mend_seal(findings);
                fault.outcome = Outcome::repaired;
                ++checked_.repaired;
            }
        } catch (const Error&) {
            fault.symptom = iron::Symptom::write_error;
        }
        mender_.handler_.report(fault);
    }

    Mender& mender_;
    const LiveFile& live_;
    Source source_;
    iron::Response response_;
    std::shared_ptr<Disk> data_;
    std::shared_ptr<Disk> seal_;
    Checked checked_;
};

Checked Mender::check(const LiveFile& live, DiskRange range, Source source,
                      const std::function<void(uint64_t)>& pace) {
    Visit visit(*this, live, source);
    const auto size = static_cast<uint64_t>(live.status.st_size);
    const uint64_t end = range.offset + std::min(range.bytes, size - std::min(size, range.offset));
    for (uint64_t at = range.offset; at < end && visit.checked().is_sealed;) {
        const uint64_t segment = at / kSegmentBytes;
        const uint64_t start = segment * kSegmentBytes;
        visit.check(segment, iron::blocks_between(at - start, end - start));
        const uint64_t from = std::exchange(at, std::min(end, start + kSegmentBytes));
        if (pace) {
            pace(at - from);
        }
    }
    return visit.checked();
}

}  // namespace qufs::integrity
