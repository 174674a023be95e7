// SPDX-License-Identifier: GPL-2.0-only
// A lower in memory, with a clock of its own. Change it through a SimulatedModule.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <set>

#include "history/content/live_tree.hpp"

namespace qufs::test {

// A regular file's bytes. Copies share their pages.
class Pages {
  public:
    static constexpr uint64_t kPageBytes = 4096;

    struct Page {
        uint64_t block = 0;  // an overwrite in place keeps it
        std::array<char, kPageBytes> bytes{};
    };

    void read(uint64_t offset, std::span<char> buffer) const;
    // New pages are given this block.
    void write(uint64_t offset, std::string_view bytes, uint64_t block);
    void punch(uint64_t start, uint64_t end, uint64_t block);
    // Like SEEK_DATA and SEEK_HOLE, but no further than `end`.
    [[nodiscard]] uint64_t next_data(uint64_t offset, uint64_t end) const;
    [[nodiscard]] uint64_t next_hole(uint64_t offset, uint64_t end) const;

    std::map<uint64_t, std::shared_ptr<const Page>> by_index;
};

class SimulatedLower final : public history::LiveTree {
  public:
    struct Options {
        bool handles = true;
        bool reflinks = false;
        bool links = true;        // if not, a removed file is copied into the spool
        bool power_cuts = false;  // remember each state since the last sync(), which is slow
    };

    struct Node {
        history::FileId id;
        history::Attributes attributes;
        std::string target;
        std::map<std::string, uint64_t> entries;  // inodes, by name
        Pages pages;
        int64_t born_ns = 0;
    };

    // Kept files show in the spool's directory, which is borrowed, as empty files.
    SimulatedLower(int spool, Options options);

    [[nodiscard]] const Options& options() const { return options_; }

    // Each change takes a millisecond. The clock starts in 2023, and may be set back.
    [[nodiscard]] int64_t now_ns() const { return now_ns_; }
    void advance(int64_t nanoseconds) { now_ns_ += nanoseconds; }
    void reboot() { booted_ = tick(); }
    void set_booted(timespec booted) { booted_ = booted; }
    [[nodiscard]] timespec booted() const { return booted_; }

    // Of a regular file. Throws ENOENT.
    [[nodiscard]] std::string bytes(const std::string& path);
    // Through LiveFile, so far.
    [[nodiscard]] uint64_t bytes_read() const { return bytes_read_; }

    // What a power cut would leave: names and attributes as they were at some moment since the last
    // sync(), and each sector as it was at any such moment, or zeros if its block is that new.
    [[nodiscard]] std::shared_ptr<SimulatedLower> after_power_cut(int spool, uint64_t seed);

    // These run with no lock held, before each LiveFile::read() and each sync().
    std::function<void()> before_read;
    std::function<void()> before_sync;

    std::optional<history::LiveEntry> stat(const std::string& path) override;
    std::optional<history::LiveEntry> stat(const history::FileId& file) override;
    std::optional<history::LiveEntry> stat(history::KeptId kept) override;
    std::vector<std::string> list(const std::string& path, const std::string& after,
                                  size_t limit) override;
    std::unique_ptr<history::LiveFile> open(const std::string& path) override;
    std::unique_ptr<history::LiveFile> open(const history::FileId& file) override;
    std::unique_ptr<history::LiveFile> open(history::KeptId kept) override;
    void sync() override;

    // The rest is for the module, which holds the lock.

    [[nodiscard]] std::unique_lock<std::recursive_mutex> lock() { return std::unique_lock(mutex_); }
    [[nodiscard]] std::shared_ptr<Node> find(std::string_view path) const;
    [[nodiscard]] std::shared_ptr<Node> at(const std::string& path) const;  // throws ENOENT
    // Takes the lowest free inode number, as ext4 does.
    [[nodiscard]] std::shared_ptr<Node> make(uint32_t mode, uint32_t owner);
    void free(const Node& node);
    [[nodiscard]] uint64_t unique_number() { return ++last_number_; }
    // With a label, unless the path is empty.
    [[nodiscard]] history::KeptId keep_link(Node& node, timespec now, const std::string& path);
    void drop_link(history::KeptId kept);
    [[nodiscard]] std::shared_ptr<Node> find(history::KeptId kept) const;
    [[nodiscard]] history::KeptId keep_clone(const Node& node);
    // Unlinks the kept files that the daemon has deleted, and returns their nodes.
    [[nodiscard]] std::vector<std::shared_ptr<Node>> take_released();
    // Starts a change, and returns its time.
    timespec tick();
    // Ends it: a power cut may leave this state.
    void settle();

  private:
    class File;

    struct State {
        std::map<uint64_t, Node> nodes;
        std::map<history::KeptId, uint64_t> links;
    };

    [[nodiscard]] std::shared_ptr<Node> find(const history::FileId& file) const;
    [[nodiscard]] std::unique_ptr<history::LiveFile> open(std::shared_ptr<Node> node);
    void show_label(history::KeptId kept, const history::Label& label) const;
    std::shared_ptr<Node> unlink(uint64_t inode);
    void show(history::KeptId kept) const;
    [[nodiscard]] bool shown(history::KeptId kept) const;
    [[nodiscard]] std::vector<const Pages::Page*> states_of(const Node& node, uint64_t index) const;

    int spool_;
    Options options_;
    std::atomic<int64_t> now_ns_ = 1'700'000'000'000'000'001;
    timespec booted_{};
    std::atomic<uint64_t> bytes_read_ = 0;

    std::recursive_mutex mutex_;
    uint64_t last_number_ = 0;
    uint64_t last_inode_ = 0;
    std::set<uint64_t> free_inodes_;
    std::map<uint64_t, std::shared_ptr<Node>> nodes_;
    std::map<history::KeptId, uint64_t> links_;
    std::map<history::KeptId, history::Label> labels_;         // all so far, for power cuts
    std::map<history::KeptId, std::shared_ptr<Node>> clones_;  // durable at once
    std::vector<State> states_;                                // from the last sync() on
};

}  // namespace qufs::test
