// SPDX-License-Identifier: GPL-2.0-only
// Short runs of the fuzzers' targets, with no guidance, and the inputs that have shown a fault.
#include <catch2/catch.hpp>
#include <random>

#include "io/file.hpp"
#include "target.hpp"
#include "testing.hpp"

namespace qufs::fuzz {
namespace {

constexpr int kRuns = 150;

std::string mutated(std::string input, std::mt19937_64& random) {
    for (auto count = 1 + random() % 4; count > 0 && !input.empty(); --count) {
        // Most of a disk's bytes are zeros that nothing reads.
        const size_t at =
            std::min(input.find_first_not_of('\0', random() % input.size()), input.size() - 1);
        const size_t length = std::min<size_t>(1 + random() % 8, input.size() - at);
        switch (random() % 8) {
            case 0:
                input.erase(at, length);
                break;
            case 1:
                input.insert(at, input.substr(random() % input.size(), length));
                break;
            case 2:
            case 3:
                input.replace(at, length, length, random() % 2 == 0 ? '\0' : '\xff');
                break;
            default:
                input[at] = static_cast<char>(input[at] ^ (1U << random() % 8));
        }
    }
    return input;
}

}  // namespace

TEST_CASE("each parser takes its seeds, and takes or refuses mutations of them") {
    const Target& target = targets().at(GENERATE(range<size_t>(0, targets().size())));
    CAPTURE(target.name);
    const Inputs seeds = target.seeds();
    for (const std::string& seed : seeds) {
        REQUIRE_NOTHROW(target.run(seed));
    }
    std::mt19937_64 random(1);
    int refused = 0;
    for (int run = 0; run < kRuns; ++run) {
        refused += target.accepts(mutated(seeds.at(run % seeds.size()), random)) ? 0 : 1;
    }
    CHECK(refused > 0);
    CHECK(refused < kRuns);
}

TEST_CASE("the inputs with which a fuzzer has found a fault are taken or refused") {
    for (const auto& entry :
         std::filesystem::directory_iterator(test::source_dir() / "tests/fuzz/findings")) {
        const std::string name = entry.path().filename();
        CAPTURE(name);
        const auto target =
            std::ranges::find(targets(), name.substr(0, name.find('.')), &Target::name);
        REQUIRE(target != targets().end());
        CHECK_NOTHROW(target->accepts(try_read(entry.path()).value()));
    }
}

}  // namespace qufs::fuzz
