// SPDX-License-Identifier: GPL-2.0-only
// The worked examples of sections 4 and 5.1 of the Backlog paper, with its numbers.
#include <catch2/catch.hpp>

#include "support.hpp"

namespace qufs::test {
namespace {

using Counts = std::array<uint64_t, 3>;  // From, To and Combined

struct Example {
    std::shared_ptr<SimulatedDisk> disk = std::make_shared<SimulatedDisk>();
    Index index{disk};

    void go_to(uint64_t cp) {
        while (index.open_cp() < Cp{cp}) {
            index.commit();
        }
    }
    [[nodiscard]] Counts counts() const { return index.statistics().records; }
};

}  // namespace

TEST_CASE_METHOD(Example, "a truncated file has one complete record and one incomplete") {
    go_to(4);
    index.add(at(100, 2, 0));
    index.add(at(101, 2, 1));
    const Snapshot before = index.snapshot(Line::root);
    go_to(7);
    index.remove(at(101, 2, 1));
    index.commit();

    const Records conceptual{{at(100, 2, 0), Cp{4}, Cp::never}, {at(101, 2, 1), Cp{4}, Cp{7}}};
    CHECK(counts() == Counts{2, 1, 0});
    CHECK(owners_of(index) == conceptual);
    index.compact();
    CHECK(counts() == Counts{1, 0, 1});
    CHECK(owners_of(index) == conceptual);

    index.delete_snapshot(before);
    CHECK(records_of(index) == conceptual);
    CHECK(owners_of(index) == Records{conceptual[0]});
    index.compact();
    CHECK(counts() == Counts{1, 0, 0});
}

TEST_CASE_METHOD(Example, "each From joins the earliest To after it") {
    go_to(10);
    index.add(at(103, 4, 0));
    go_to(12);
    index.remove(at(103, 4, 0));
    go_to(16);
    index.add(at(103, 4, 0));
    go_to(19);
    index.snapshot(Line::root);
    go_to(20);
    index.remove(at(103, 4, 0));
    go_to(30);
    index.add(at(103, 5, 2));
    index.commit();

    const Records joined{{at(103, 4, 0), Cp{10}, Cp{12}},
                         {at(103, 4, 0), Cp{16}, Cp{20}},
                         {at(103, 5, 2), Cp{30}, Cp::never}};
    CHECK(counts() == Counts{3, 2, 0});
    CHECK(records_of(index) == joined);
    CHECK(owners_of(index) == Records{joined[1], joined[2]});
}

TEST_CASE_METHOD(Example, "a clone inherits until it overrides, also from a zombie") {
    go_to(30);
    index.add(at(103, 5, 2));
    const Snapshot base = index.snapshot(Line::root);
    go_to(40);
    const Line clone = index.clone(base);
    const Snapshot untouched = index.snapshot(clone);
    const Record original{at(103, 5, 2), Cp{30}, Cp::never};
    REQUIRE(clone == Line{1});
    CHECK(records_of(index) == Records{original});
    CHECK(owners_of(index) == Records{original, {at(103, 5, 2, clone), Cp::start, Cp::never}});

    go_to(43);
    index.remove(at(103, 5, 2, clone));
    index.add(at(107, 5, 2, clone));
    index.commit();
    const Record overridden{at(103, 5, 2, clone), Cp::start, Cp{43}};
    const Record copy{at(107, 5, 2, clone), Cp{43}, Cp::never};
    CHECK(counts() == Counts{2, 1, 0});
    CHECK(records_of(index) == Records{original, overridden, copy});
    CHECK(owners_of(index) == Records{original, overridden, copy});

    index.remove(at(103, 5, 2));
    index.delete_snapshot(base);
    index.commit();
    index.compact();
    CHECK(index.lines().zombies() == std::vector{base});
    CHECK(owners_of(index) == Records{overridden, copy});

    index.delete_clone(clone);
    CHECK(index.lines().zombies() == std::vector{base});
    CHECK(owners_of(index) == Records{overridden});
    index.delete_snapshot(untouched);
    CHECK(index.lines().zombies().empty());
    index.compact();
    CHECK(counts() == Counts{0, 0, 0});
}

TEST_CASE_METHOD(Example, "changes that cancel within a CP are never written") {
    go_to(3);
    index.add(at(100, 2, 0));
    go_to(4);
    index.remove(at(100, 2, 0));
    index.add(at(101, 2, 0));
    index.remove(at(101, 2, 0));
    index.add(at(100, 2, 0));
    index.commit();
    CHECK(counts() == Counts{1, 0, 0});
    CHECK(records_of(index) == Records{{at(100, 2, 0), Cp{3}, Cp::never}});
}

}  // namespace qufs::test
