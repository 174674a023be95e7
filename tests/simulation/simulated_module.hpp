// SPDX-License-Identifier: GPL-2.0-only
// Changes a SimulatedLower, and records that in the spool as kmod/capture does. While it is not
// mounted, it changes the lower and records nothing.
//
// Paths are normal, and follow no symbolic link. It checks no permission, and throws Error only for
// a name that is missing or taken. Thread-safe, but for its public members.
#pragma once

#include "history/model/setup.hpp"
#include "simulation/simulated_lower.hpp"
#include "simulation/spool_writer.hpp"

namespace qufs::test {

class SimulatedModule {
    using Node = SimulatedLower::Node;

  public:
    // A regular file, open for writing. The edit ends when its last File is destroyed, which must
    // be before an unmount.
    class File {
      public:
        File(SimulatedModule& module, const std::string& path);
        File(const File&) = delete;
        File& operator=(const File&) = delete;
        ~File();

        void write(uint64_t offset, std::string_view bytes);
        void append(std::string_view bytes);
        void truncate(uint64_t size);
        void punch(uint64_t offset, uint64_t length);

      private:
        SimulatedModule& module_;
        std::shared_ptr<Node> node_;
    };

    // Both are borrowed.
    SimulatedModule(SimulatedLower& lower, int spool) : lower_(lower), writer_(spool) {}

    uint32_t author = 0;       // of changes, and the owner of new files
    bool strict = false;       // durability=strict
    bool spool_full = false;   // old bytes are recorded as UNSAVED
    bool overflowing = false;  // nothing is recorded, which leaves a gap

    // QUFS_IOC_SPOOL, QUFS_IOC_STRAY and QUFS_IOC_FLUSH.
    void mount(uint64_t position);
    void drop_stray(const history::StrayLink& stray);
    void pledge(uint64_t size);
    void guard(int64_t guard_ns);
    void flush(qufs_flush& request);
    void unmount();
    [[nodiscard]] bool mounted() const { return mounted_; }

    // Makes the calls' changes in the lower alone, as another mount of it would.
    void around(const std::function<void()>& calls);

    // Creates the file or truncates it, and writes it, in one edit.
    void save(const std::string& path, std::string_view bytes);
    // One edit of a file that exists.
    void write(const std::string& path, uint64_t offset, std::string_view bytes);
    [[nodiscard]] File open(const std::string& path) { return {*this, path}; }

    // Of any type; 0 in the type's bits is a regular file.
    void create(const std::string& path, uint32_t mode = 0644, const std::string& target = "");
    void mkdir(const std::string& path, uint32_t mode = 0755);
    void symlink(const std::string& target, const std::string& path);
    void link(const std::string& existing, const std::string& path);
    void remove(const std::string& path);  // also an empty directory
    void remove_all(const std::string& path);
    void rename(const std::string& from, const std::string& to);
    void exchange(const std::string& first, const std::string& second);
    // For the mode, owner, times and extended attributes.
    void change(const std::string& path, const std::function<void(history::Attributes&)>& how);
    void chmod(const std::string& path, uint32_t mode);

    // Not while another thread uses the module.
    [[nodiscard]] SpoolWriter& writer() { return writer_; }

  private:
    using Records = std::vector<history::Record>;

    struct Edit {
        std::shared_ptr<Node> node;
        unsigned writers = 0;
        uint32_t author = 0;
        uint64_t base_size = 0;
        bool changed = false;
        bool began_empty = false;
        int64_t notice_until_ns = 0;
        bool removed = false;
        std::map<uint64_t, uint64_t> saved;  // ends, by start
    };

    struct Pledge {
        uint64_t size = 0;
        std::set<uint64_t> secured;  // the offsets of pages
        bool is_announced = false;
    };

    [[nodiscard]] history::Record describe(qufs_record_type type, const Node& node,
                                           const std::string& path = "") const;
    void queue(Records records, std::string_view data = {});
    void queue_marker(qufs_record_type type);

    void begin(Edit& edit, const std::string& path, Records records, uint16_t flags);
    [[nodiscard]] history::Record end(const Edit& edit, uint16_t flags) const;
    void cut(Edit& edit);
    [[nodiscard]] bool guards(const Node& node) const {
        return guard_ns_ != 0 && node.born_ns <= guard_ns_;
    }
    void save_range(const Node& node, uint64_t start, uint64_t end);
    void prepare(Node& node, uint64_t start, uint64_t end, bool in_place);
    void finish(Node& node);

    [[nodiscard]] std::shared_ptr<Node> parent_of(const std::string& path) const;
    void attach(const std::string& path, const Node& node, timespec now);
    void detach(const std::string& path, timespec now);
    [[nodiscard]] history::Record unlink(const std::string& path, timespec now);
    void after_unlink(const std::shared_ptr<Node>& node, const history::Record& removal);
    [[nodiscard]] history::Record describe_move(const std::string& from, const std::string& to,
                                                timespec now) const;
    void free_if_unused(const Node& node);

    SimulatedLower& lower_;  // its lock covers the rest
    SpoolWriter writer_;
    bool mounted_ = false;
    bool hidden_ = false;
    uint64_t start_ = 0;
    uint64_t consumed_ = 0;
    std::map<uint64_t, Edit> edits_;  // by inode
    std::set<uint32_t> announced_;    // generations, since the last cut of all edits
    uint64_t pledge_size_ = UINT64_MAX;
    int64_t guard_ns_ = 0;
    std::map<uint32_t, Pledge> pledges_;  // by the file's generation
};

}  // namespace qufs::test
