// SPDX-License-Identifier: GPL-2.0-only
// Seals of files: their failure-policy fingerprint, their strength and their size.
#include "integrity/seal.hpp"

#include <catch2/catch.hpp>

#include "fingerprint.hpp"

namespace qufs::test {
namespace {

using iron::kBlockBytes;
using iron::kSegmentBytes;
using iron::Outcome;

class SealedFile {
  public:
    SealedFile(Injector& injector, std::string bytes, unsigned parity = 2)
        : bytes_(std::move(bytes)),
          data_(disk_, injector, "file"),
          seal_(std::make_shared<SimulatedDisk>(), injector, "seal"),
          header_{.inode = 7, .size = bytes_.size(), .parity = parity} {
        put(0, bytes_);
        write_seal();
    }

    void write_seal() { reseal(std::nullopt, {0, bytes_.size()}); }

    // As a program edits it, which is not the daemon's transfer.
    void edit(uint64_t offset, const std::string& bytes) {
        bytes_.resize(std::max(bytes_.size(), offset + bytes.size()));
        put(offset, bytes);
        header_.size = bytes_.size();
        ++header_.ctime_ns;
        reseal(integrity::Ranges{{offset, offset + bytes.size()}}, {offset, bytes.size()});
    }
    void append() { edit(bytes_.size(), "more"); }
    void overwrite() { edit(bytes_.size() / 2, "new"); }

    void rot(uint64_t block) {
        const uint64_t offset = block * kBlockBytes;
        disk_->flip_bit({offset, std::min<uint64_t>(kBlockBytes, bytes_.size() - offset)}, block);
    }

    // Mends what it can, and returns how many blocks it cannot give. The others must be right.
    size_t scrub() {
        size_t lost = 0;
        for (uint64_t segment = 0; segment < header_.segments(); ++segment) {
            integrity::Seal checker = seal();
            checker.select(segment);
            const integrity::Findings findings = checker.check(work().all());
            iron::Blocks given = work().all();
            for (const iron::BadBlock& bad : findings.bad) {
                given[bad.index] = bad.outcome != Outcome::propagated;
                outcomes.insert(bad.outcome);
            }
            lost += work().all().count() - given.count();
            CHECK(wrong_blocks(segment, given) == 0);
            if (findings.has_bad_seal()) {
                checker.mend_seal(findings);
                outcomes.insert(Outcome::repaired);
            }
        }
        return lost;
    }

    void scrub_after_rot() {
        rot(0);
        if (scrub() > 0) {
            throw Error(EIO, "a block is lost");
        }
        put(0, bytes_.substr(0, kBlockBytes));
        outcomes.erase(Outcome::rebuilt);
    }

    [[nodiscard]] bool is_sealed() { return integrity::read_header(seal_, 2) == header_; }
    [[nodiscard]] uint64_t seal_bytes() const { return seal_.end(); }

    std::set<Outcome> outcomes;

  private:
    static iron::Segment& work() {
        static iron::Segment segment;
        return segment;
    }

    integrity::Seal seal() { return {data_, seal_, header_, work(), {}}; }

    // No seal can tell that a changed block went bad on the disk before it was sealed.
    void reseal(const std::optional<integrity::Ranges>& changed, DiskRange range) {
        seal().write(changed, integrity::Reading::twice, [](uint64_t) {});
        const uint64_t start = range.offset / kBlockBytes * kBlockBytes;
        const uint64_t end =
            std::min(bytes_.size(),
                     (range.offset + range.bytes + kBlockBytes - 1) / kBlockBytes * kBlockBytes);
        disk_->read(std::array{
            DiskRead{BlockClass::file_data, start, std::span(bytes_).subspan(start, end - start)}});
    }

    void put(uint64_t offset, const std::string& bytes) {
        disk_->write(std::array{DiskWrite{BlockClass::file_data, offset, bytes}});
    }

    [[nodiscard]] size_t wrong_blocks(uint64_t segment, const iron::Blocks& blocks) const {
        size_t wrong = 0;
        for (size_t index = 0; index < work().shape().blocks(); ++index) {
            const std::span<const char> found = work().block(index);
            wrong += static_cast<size_t>(
                blocks[index] && bytes_.compare(segment * kSegmentBytes + index * kBlockBytes,
                                                kBlockBytes, found.data(), found.size()) != 0);
        }
        return wrong;
    }

    std::string bytes_;
    std::shared_ptr<SimulatedDisk> disk_ = std::make_shared<SimulatedDisk>();
    FaultyDisk data_;
    FaultyDisk seal_;
    integrity::Header header_;
};

// The module takes only a seal whose header fits. Without one the file is read unverified.
Result judge(SealedFile& file, Injector& injector, void (SealedFile::*operation)()) {
    Result result;
    result.has_failed = fails(injector, [&] { (file.*operation)(); });
    try {
        result.has_lost = file.is_sealed() && file.scrub() > 0;
    } catch (const Error&) {
        file.outcomes.insert(Outcome::propagated);  // the seal cannot be mended
    }
    result.outcomes = file.outcomes;
    return result;
}

}  // namespace

TEST_CASE("a sealed file meets each failure as the default table says") {
    Fingerprint fingerprint;
    for (const size_t size : {size_t{100}, size_t{200'000}, kSegmentBytes + 5000}) {
        const std::string bytes = noise(size, size);
        size_t number = 0;
        for (const auto operation : {&SealedFile::write_seal, &SealedFile::append,
                                     &SealedFile::overwrite, &SealedFile::scrub_after_rot}) {
            INFO(size << " bytes, operation " << number++);
            fingerprint.take(
                {},
                [&](Injector& injector) {
                    SealedFile file(injector, bytes);
                    return judge(file, injector, operation);
                },
                [](const Injection& injection, const Result& result) {
                    CHECK_FALSE(result.has_lost);
                    CHECK((injection.is_permanent || !result.has_failed));
                });
        }
    }
    CHECK(fingerprint.scenarios() >= 150);
    CHECK_THAT(fingerprint.undocumented_rows(), Catch::Equals(""));
}

TEST_CASE("a group survives as many bad blocks as it has parity, and no more") {
    const unsigned parity = GENERATE(1, 2, 8);
    Injector none;
    SealedFile file(none, noise(parity, kSegmentBytes), parity);
    for (uint64_t count = 0; count < parity; ++count) {
        file.rot(5 + count * iron::kGroupsMax);
    }
    CHECK(file.scrub() == 0);
    file.rot(5 + parity * iron::kGroupsMax);
    CHECK(file.scrub() == parity + 1);
}

TEST_CASE("an edit does not bless a bad block beside it") {
    Injector none;
    SealedFile file(none, noise(1, kSegmentBytes));
    file.rot(iron::kGroupsMax);
    file.edit(10, "in the same group");
    CHECK(file.scrub() == 0);
    CHECK(file.outcomes.contains(Outcome::rebuilt));
}

TEST_CASE("a large file's seal takes under 7% of its size") {
    Injector none;
    const size_t size = 8 * kSegmentBytes;
    CHECK(SealedFile(none, std::string(size, 'x')).seal_bytes() * 100 < size * 7);
}

}  // namespace qufs::test
