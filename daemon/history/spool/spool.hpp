// SPDX-License-Identifier: GPL-2.0-only
// The daemon's side of the spool: reads it in order, looks ahead in it by file, and deletes what
// has been consumed. docs/formats/spool.md describes it.
#pragma once

#include <functional>
#include <memory>
#include <set>
#include <span>

#include "history/spool/record.hpp"
#include "io/disk.hpp"
#include "io/error.hpp"

namespace qufs::history {

// A place between two steps. Persist both members.
struct SpoolCursor {
    uint64_t position = 0;
    bool mounted = false;  // so a MOUNT here marks a crash
};

// What happened at once.
struct Step {
    enum class Kind {
        records,  // one, or several that are joined
        gap,
        crash,  // has the MOUNT record, and may come straight after a gap
    };

    Kind kind = Kind::records;
    uint64_t position = 0;
    SpoolCursor next;
    std::vector<Record> records;
    bool torn_end = false;  // of a gap: it is what the crash just after it left unwritten
};

// As much of a record, or of a break in the stream, as it takes to undo a file's changes.
struct Event {
    qufs_record_type type{};  // MOUNT stands for a break
    bool crash = false;       // of a break: it is more than a gap
    bool torn_end = false;    // of a gap, as in Step
    bool strict = false;      // of a break: the last record before it had QUFS_RECORD_STRICT
    uint64_t position = 0;
    int64_t time_ns = 0;         // of a break, that of the last record before it, or 0
    int64_t ctime_ns = 0;        // beforehand
    int64_t ctime_after_ns = 0;  // of a crash, when the machine then booted
    uint64_t offset = 0;
    uint64_t length = 0;
    KeptId kept = KeptId::none;

    [[nodiscard]] bool undoes() const { return is_undo(type); }
};

[[nodiscard]] Event event_of(const Record& record);

// What was asked for lies before the released position. Ask again, from a later one.
class Released : public Error {
  public:
    Released() : Error(EAGAIN, "the spool has moved on") {}
};

// Thread-safe, but one thread at a time calls release().
class Spool {
  public:
    // QUFS_IOC_FLUSH. Empty offline; throwing ENODATA means the same for the time being.
    using Flush = std::function<void(qufs_flush&)>;

    // The directory is borrowed, and may be -1 for none. All before `consumed` has been dealt with.
    // Throws EPROTO if a newer module wrote any of the rest.
    Spool(int directory, SpoolCursor consumed, Flush flush, std::function<void(Fd)> dispose = {},
          DiskGuard guard = {});
    ~Spool();

    // Flushes, with these QUFS_FLUSH_* flags, and makes all up to the result's `end` readable.
    // Offline, that is the end of the last whole step.
    qufs_flush refresh(uint32_t flags = 0);

    // The step at the cursor, or nothing at the end as of the last refresh().
    [[nodiscard]] std::optional<Step> read(SpoolCursor cursor);

    // For qufs_spool_settings, before the module has started the spool.
    [[nodiscard]] uint64_t next_position();

    // Call this once all before the position is durably dealt with. Deletes the log files and kept
    // files that nothing later needs, and with the next refresh() tells the module.
    void release(uint64_t position);
    // These kept files stay past their records. Those that are no longer named go at the next
    // release().
    void hold(std::set<KeptId> files);
    [[nodiscard]] bool holds(const std::set<KeptId>& files);
    // Overwrites what is left of the released records.
    void wipe();
    // Deletes kept files ahead of their records. Returns whether there were any.
    bool drop_kept_if(const std::function<bool(KeptId)>& is_expendable);
    // The sizes of the kept files that wait for release().
    [[nodiscard]] uint64_t kept_bytes();

    // The kept files that no record after the released position names. A gap or a crash took their
    // records, and release() deletes them only once it has passed that.
    [[nodiscard]] std::vector<KeptId> orphans();
    // The orphans, and the links that records name and that are not held.
    [[nodiscard]] std::vector<KeptId> passing_links();
    [[nodiscard]] std::optional<Label> label_of(KeptId kept);
    // Those whose links a crash has taken. Not once the module has started the spool.
    void remove_lone_labels();

    // The rest is for history/content.

    [[nodiscard]] uint64_t released();
    // Visits in order this file's records and all breaks, from the position to the end as of the
    // last refresh(), until the visitor returns false. Returns that end. A spool that was left
    // mounted, and that no module is writing, ends in a crash. Throws Released. The visitor may not
    // call the spool.
    uint64_t look_ahead(const FileId& file, uint64_t position,
                        const std::function<bool(const Event&)>& visit);
    // The record that an event stands for, unless it has been released.
    [[nodiscard]] std::optional<Record> record_at(uint64_t position);
    // Part of the data of the SAVED record at the position, checked again against its checksum.
    // False if it is damaged. Throws Released.
    [[nodiscard]] bool read_data(uint64_t position, uint64_t offset, std::span<char> buffer);

  private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace qufs::history
