// SPDX-License-Identifier: GPL-2.0-only
// Random changes from a seed, and the tree that history should show after each.
#pragma once

#include <list>
#include <random>

#include "support.hpp"

namespace qufs::test {

class Workload {
  public:
    // Some files are larger than this.
    static constexpr uint64_t kBorrowBytes = uint64_t{80} << 10U;

    struct Frame {
        std::string change;
        int64_t start_ns = 0;  // of the change
        int64_t time_ns = 0;   // after it
        Picture picture;
    };

    Workload(SimulatedMachine& machine, uint64_t seed) : machine_(machine), random_(seed) {}

    [[nodiscard]] size_t below(size_t limit) { return random_() % limit; }

    // Each of these adds a frame.
    void change();
    void close_all();
    void sync(history::History& history);
    // Of a directory, long after any other change. Returns it, or "" if there is none.
    std::string remove_tree();

    // A file that is open for writing shows as it was when its edit began.
    std::vector<Frame> frames;

  private:
    struct Open {
        Open(SimulatedModule& module, const std::string& path) : file(module, path) {}

        SimulatedModule::File file;
        std::shared_ptr<SimulatedLower::Node> node;
        Item before;
        bool written = false;
    };

    [[nodiscard]] std::string try_change();
    void record(std::string change, int64_t start_ns);

    // Each is "" if there is no such path.
    [[nodiscard]] std::string pick(const std::function<bool(uint32_t mode)>& fits);
    [[nodiscard]] std::string pick_file();
    [[nodiscard]] std::string pick_free_name();
    [[nodiscard]] std::string some_bytes();

    [[nodiscard]] Open* edit_of(const std::string& path);
    void open(const std::string& path, bool is_new);
    void write(const std::string& path, const std::function<void(SimulatedModule::File&)>& how);
    void scribble(SimulatedModule::File& file, uint64_t size);
    static void cut(Open& edit);
    void remove(const std::string& path);
    void rename(const std::string& from, const std::string& to);
    void change_attributes(const std::string& path);

    SimulatedMachine& machine_;
    std::mt19937_64 random_;
    std::list<Open> open_;
};

}  // namespace qufs::test
