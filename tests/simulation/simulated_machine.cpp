// SPDX-License-Identifier: GPL-2.0-only
#include "simulation/simulated_machine.hpp"

#include <cstdlib>

#include "history/spool/log_files.hpp"
#include "io/error.hpp"
#include "io/file.hpp"

namespace qufs::test {

using history::History;

StateDirectory::StateDirectory() {
    std::string name = std::filesystem::temp_directory_path() / "qufs-state-XXXXXX";
    if (::mkdtemp(name.data()) == nullptr) {
        throw_errno("make " + name);
    }
    path = name;
    std::filesystem::create_directory(path / "spool");
    state = open_at(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
    spool = open_at(state.get(), "spool", O_RDONLY | O_DIRECTORY);
}

StateDirectory::~StateDirectory() {
    std::error_code ignored;
    std::filesystem::remove_all(path, ignored);
}

SimulatedMachine::SimulatedMachine(SimulatedLower::Options options, Disk::Shape shape)
    : disk(std::make_shared<SimulatedDisk>(shape)),
      ledgers{std::make_shared<SimulatedDisk>(), std::make_shared<SimulatedDisk>(),
              std::make_shared<SimulatedDisk>()},
      lower(std::make_shared<SimulatedLower>(directory.spool.get(), options)),
      module(*lower, directory.spool.get()) {}

SimulatedMachine::SimulatedMachine(SimulatedMachine& before, uint64_t seed)
    : disk(before.disk->after_power_cut(seed)),
      ledgers{before.ledgers[0]->after_power_cut(seed + 1),
              before.ledgers[1]->after_power_cut(seed + 2),
              before.ledgers[2]->after_power_cut(seed + 3)},
      lower(before.lower->after_power_cut(directory.spool.get(), seed * 3 + 1)),
      module(*lower, directory.spool.get()) {
    before.module.writer().after_power_cut(directory.spool.get(), seed * 3 + 2);
}

history::Parts SimulatedMachine::parts() const {
    history::Parts parts;
    parts.state = directory.state.get();
    parts.spool = open_at(parts.state, "spool", O_RDONLY | O_DIRECTORY);
    parts.disk = disk;
    parts.ledgers = {ledgers[0], ledgers[1], ledgers[2]};
    parts.tree = lower;
    return parts;
}

history::Parts SimulatedMachine::parts_in_files(int state) const {
    history::Parts in_files = history::open_parts({state, state, ""}, Access::read_write);
    in_files.spool = parts().spool;
    in_files.tree = lower;
    return in_files;
}

void SimulatedMachine::delete_kept_files() const {
    const history::LogFiles spool(directory.spool.get());
    for (const uint64_t kept : spool.list(QUFS_SPOOL_KEPT_PREFIX)) {
        spool.remove(history::KeptId{kept});
    }
}

history::Hooks SimulatedMachine::hooks() {
    history::Hooks hooks;
    hooks.flush = [this](qufs_flush& request) { module.flush(request); };
    hooks.guard = [this](int64_t guard_ns) { module.guard(guard_ns); };
    hooks.clock_ns = [this] { return lower->now_ns(); };
    return hooks;
}

std::unique_ptr<History> SimulatedMachine::start(history::Settings settings) {
    return start(settings, hooks());
}

std::unique_ptr<History> SimulatedMachine::start(history::Settings settings, history::Hooks hooks) {
    auto history =
        std::make_unique<History>(parts(), Access::read_write, settings, std::move(hooks), log);
    module.guard(history->guard_ns());
    if (!module.mounted()) {
        const auto strays = history->prepare_spool();
        module.mount(history->next_position());
        for (const history::StrayLink& stray : strays) {
            module.drop_stray(stray);
        }
    }
    return history;
}

void SimulatedMachine::sync(History& history) {
    module.pledge(history.pledge_size());
    history.sync();
    module.pledge(history.pledge_size());
}

void drain(History& history) {
    for (int steps = 0; history.reclaim(); ++steps) {
        if (steps == 100'000) {
            throw Error(ELOOP, "reclaim does not come to an end");
        }
    }
}

std::string read_entry(History& history, const history::Entry& entry) {
    std::string bytes(entry.attributes.size, '\0');
    history.read(entry.key, 0, std::as_writable_bytes(std::span(bytes)));
    return bytes;
}

}  // namespace qufs::test
