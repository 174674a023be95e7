// SPDX-License-Identifier: GPL-2.0-only
// History's own records: the spool, and the objects that it keeps in the store.
#include "history/catalog/journal.hpp"
#include "history/content/tree.hpp"
#include "history/spool/spool.hpp"
#include "io/file.hpp"
#include "noise.hpp"
#include "simulation/simulated_machine.hpp"
#include "target.hpp"

namespace qufs::fuzz {
namespace {

void change_files(test::SimulatedModule& module) {
    module.mkdir("/folder");
    module.save("/folder/file", "first");
    module.change("/folder/file", [](history::Attributes& file) {
        file.xattrs = {{"user.a", "b"}};
    });
    module.write("/folder/file", 1, "second");
    module.symlink("target", "/link");
    module.link("/folder/file", "/twin");
    module.rename("/folder", "/moved");
    module.remove("/twin");
}

std::string first_log() {
    return history::spool_file_name(QUFS_SPOOL_LOG_PREFIX, 0);
}

Inputs spool_seeds() {
    test::SimulatedMachine machine;
    machine.module.mount(0);
    change_files(machine.module);
    machine.module.unmount();
    return {try_read(machine.directory.path / "spool" / first_log()).value()};
}

void run_spool(std::string_view input) {
    static const test::StateDirectory directory;
    const int folder = directory.spool.get();
    ::unlinkat(folder, first_log().c_str(), 0);
    write_all(open_at(folder, first_log(), O_WRONLY | O_CREAT, 0600).get(), input, "the log");
    std::ignore = history::parse_label(input.substr(0, 64));

    history::Spool spool(folder, {}, {});
    spool.refresh();
    bool has_gap = false;
    history::SpoolCursor cursor;
    while (const std::optional<history::Step> step = spool.read(cursor)) {
        ensure(step->next.position > cursor.position, "each step moves on");
        cursor = step->next;
        has_gap = has_gap || step->kind == history::Step::Kind::gap;
        for (const history::Record& record : step->records) {
            spool.look_ahead(record.file, record.position,
                             [](const history::Event&) { return true; });
            if (record.type == QUFS_RECORD_SAVED) {
                std::string data(record.length, '\0');
                ensure(spool.read_data(record.position, 0, data), "a sound record has its data");
            }
        }
    }
    if (has_gap || cursor.position < input.size()) {
        throw Error(EUCLEAN, "some of it is no record");
    }
}

// An input is the byte of an object's kind, and then the object.
Inputs journal_seeds() {
    test::SimulatedMachine machine;
    {
        const auto history = machine.start();
        change_files(machine.module);
        machine.module.save("/large", test::noise(1, 100'000));
        history->create_snapshot("first");
        machine.module.remove("/large");
        machine.sync(*history);
        std::ignore = history->forget("/link", false)();  // which writes the catalog as one base
    }
    const store::Store store(machine.disk);
    Inputs seeds;
    for (const store::Kind kind : {store::Kind::journal, store::Kind::manifest}) {
        store.for_each(kind, {}, [&](const store::ObjectInfo& object) {
            seeds.push_back(static_cast<char>(kind) + store.get(object.name));
        });
    }
    return seeds;
}

void run_journal(std::string_view input) {
    store::Store store(std::make_shared<test::SimulatedDisk>(), {.region_bytes = 2 << 20});
    const bool is_tree = input.starts_with(static_cast<char>(store::Kind::manifest));
    input.remove_prefix(std::min<size_t>(input.size(), 1));
    const store::Name name =
        store.put(is_tree ? store::Kind::manifest : store::Kind::journal, input).name;
    if (is_tree) {
        constexpr size_t kHeightAt = 2;
        const auto height = static_cast<uint8_t>(input.size() > kHeightAt ? input[kHeightAt] : 1);
        std::ignore = history::children_of(store, {name, height});
        return;
    }
    store.sync();
    history::Catalog catalog(history::Catalog::create(-1, nullptr));
    std::ignore = history::Journal(catalog, store).rebuild();
    const auto lock = catalog.lock();
    for (const history::VersionRow& version : catalog.all<history::VersionRow>("")) {
        std::ignore = catalog.path_of(version.node, version.since);
        if (!version.attributes.empty()) {
            std::ignore = history::decode_attributes(version.attributes);
        }
        if (!version.content.empty()) {
            std::ignore = history::Content::decode(version.content);
        }
    }
}

}  // namespace

Target spool() {
    return {"spool", spool_seeds, run_spool};
}

Target journal() {
    return {"journal", journal_seeds, run_journal};
}

}  // namespace qufs::fuzz
