// SPDX-License-Identifier: GPL-2.0-only
// qufs events: the module's multicast, and what the daemon hands out when that tells of news.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "cli/base/client.hpp"
#include "cli/base/render.hpp"
#include "io/file.hpp"
#include "io/text.hpp"
#include "io/time.hpp"
#include "kernel/netlink.hpp"

namespace qufs::cli {
namespace {

struct Announcement {
    qufs_event event;
    const char* kind;
    const char* message;
};

constexpr auto kAnnouncements = std::to_array<Announcement>({
    {QUFS_EVENT_DAEMON_STARTED, "daemon-started", "a daemon serves the mount"},
    {QUFS_EVENT_DAEMON_STOPPED, "daemon-stopped", "the daemon has ended"},
    {QUFS_EVENT_DAEMON_UNRESPONSIVE, "daemon-unresponsive", "the daemon has missed a deadline"},
    {QUFS_EVENT_HISTORY_GAP, "history-gap", "a change could not be recorded"},
    {QUFS_EVENT_READ_FAILED, "read-failed", "a damaged block could not be repaired"},
    {QUFS_EVENT_UNMOUNTED, "unmounted", "the mount is gone"},
});

Json event_now(const char* kind, const std::string& message) {
    return Json::object({{"time_ns", current_time_ns()}, {"kind", kind}, {"message", message}});
}

std::string line_of(const Json& event) {
    std::string text;
    if (event.has("path")) {
        text = fmt::format("{}{}, by user {}",
                           event.has("from") ? shell_word(event["from"].string()) + " to " : "",
                           shell_word(event["path"].string()), event["author"].integer());
    } else {
        text = event["message"].string();
    }
    return fmt::format("{}  {:<8} {}\n", format_time(event["time_ns"].integer()),
                       event["kind"].string(), printable(text));
}

// Has the mount open only while it fetches, so that it can be unmounted.
class Feed {
  public:
    Feed(const Invocation& invocation, const Client& client)
        : is_json_(invocation.has("--json")),
          left_(positive_option(invocation, "--count").value_or(UINT64_MAX)),
          mount_point_(client.mount_point()),
          device_(client.device()),
          listener_(kernel::query_status(client.directory()).device) {
        if (!invocation.has("--recent")) {
            fetch(client, false);
        }
        emit(event_now("listening", "to " + shell_word(mount_point_)));
        fetch(client, true);
    }

    void follow() {
        while (left_ > 0) {
            const std::optional<qufs_event> event = listener_.next();
            if (event == QUFS_EVENT_NEWS) {
                fetch_news();
            }
            for (const Announcement& known : kAnnouncements) {
                if (event == known.event) {
                    show(event_now(known.kind, known.message));
                }
            }
            if (event == QUFS_EVENT_UNMOUNTED) {
                return;
            }
        }
    }

  private:
    void emit(const Json& event) const {
        write_all(STDOUT_FILENO, is_json_ ? schema_first(event).compact() + '\n' : line_of(event),
                  "standard output");
    }

    void show(const Json& event) {
        if (left_ > 0) {
            --left_;
            emit(event);
        }
    }

    void fetch_news() {
        Fd root(::open(mount_point_.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
        if (root && device_of_mount(root.get()) == device_) {
            fetch({std::move(root), mount_point_}, true);
        }
    }

    // A daemon that is dead or stuck has been announced as such.
    void fetch(const Client& client, bool shows) {
        try {
            do {
                place_ = client.call("events", Json::object({{"stream", place_["stream"]},
                                                             {"after", place_["after"]}}));
                if (const int64_t missed = place_["missed"].integer(); shows && missed != 0) {
                    show(event_now("missed", fmt::format("{} events came too fast", missed)));
                }
                for (const Json& event : shows ? place_["events"].items() : std::vector<Json>()) {
                    show(event);
                }
            } while (place_["more"].boolean() && left_ > 0);
        } catch (const Error& error) {
            if (error.code() != ENOTCONN && error.code() != ETIMEDOUT) {
                throw;
            }
        }
    }

    bool is_json_;
    uint64_t left_;
    std::string mount_point_;
    dev_t device_;
    kernel::Listener listener_;
    Json place_ = Json::object({{"stream", 0}, {"after", 0}});
};

}  // namespace

Json events(const Invocation& invocation) {
    Feed feed(invocation, Client::for_mount(invocation));
    // The working directory may be in the mount too.
    checked(::chdir("/"), "cannot leave the mount");
    feed.follow();
    return already_printed();
}

}  // namespace qufs::cli
