// SPDX-License-Identifier: GPL-2.0-only
#include "context/sensors.hpp"

#include <sys/statvfs.h>
#include <sys/utsname.h>

#include <algorithm>

#include "io/error.hpp"
#include "io/file.hpp"
#include "io/text.hpp"

namespace qufs::context {
namespace {

std::string read_word(const std::string& path) {
    return std::string(trim(try_read(path).value_or("")));
}

// From lines of the form "KEY : VALUE": the value of the first key that is there.
std::string value_of(std::string_view text, std::initializer_list<std::string_view> keys) {
    const auto lines = split(text, "\n");
    for (const std::string_view key : keys) {
        for (const std::string_view line : lines) {
            const size_t colon = line.find(':');
            if (colon != std::string_view::npos && trim(line.substr(0, colon)) == key) {
                return std::string(trim(line.substr(colon + 1)));
            }
        }
    }
    return {};
}

std::optional<double> leading_number(std::string_view text) {
    return parse_number<double>(text.substr(0, text.find(' ')));
}

policy::Machine read_cpu(const std::string& root) {
    const std::string text = try_read(root + "/proc/cpuinfo").value_or("");
    policy::Machine machine;
    machine.cpu_vendor = value_of(text, {"vendor_id", "CPU implementer", "mvendorid"});
    machine.cpu_model = value_of(text, {"model name", "cpu", "uarch", "CPU part"});
    const std::optional<double> top_khz =
        leading_number(read_word(root + "/sys/devices/system/cpu/cpu0/cpufreq/cpuinfo_max_freq"));
    machine.cpu_mhz = top_khz ? *top_khz / 1000 : leading_number(value_of(text, {"cpu MHz"}));
    return machine;
}

std::optional<double> read_memory_load(const std::string& root) {
    const std::string text = try_read(root + "/proc/meminfo").value_or("");
    const std::optional<double> total = leading_number(value_of(text, {"MemTotal"}));
    const std::optional<double> available = leading_number(value_of(text, {"MemAvailable"}));
    if (!total || !available || *total <= 0) {
        return std::nullopt;
    }
    return std::clamp(1 - *available / *total, 0.0, 1.0);
}

// A machine is on battery if one of its own is discharging and no charger is connected.
std::string read_power(const std::string& root) {
    const std::string supplies = root + "/sys/class/power_supply/";
    const Fd directory(::open(supplies.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
    if (!directory) {
        return "ac";
    }
    bool discharging = false;
    for (const DirectoryEntry& entry : list_directory(directory.get())) {
        const std::string supply = supplies + entry.name;
        if (read_word(supply + "/scope") == "Device") {
            continue;  // such as a mouse's
        }
        const std::string type = read_word(supply + "/type");
        if (type == "Battery" || type == "UPS") {
            discharging = discharging || read_word(supply + "/status") == "Discharging";
        } else if (leading_number(read_word(supply + "/online")) > 0) {
            return "ac";
        }
    }
    return discharging ? "battery" : "ac";
}

}  // namespace

Sensors::Sensors(int lower, std::string root, Remote* remote)
    : lower_(lower),
      root_(std::move(root)),
      remote_(remote),
      device_(stat_of(lower).st_dev),
      constant_(read_cpu(root_)) {}

// The busy share since the last reading. If that was long ago, the load average stands in.
std::optional<double> Sensors::read_cpu_load() {
    constexpr std::chrono::seconds kRecent{5};
    constexpr uint64_t kEnoughTicks = 20;
    constexpr size_t kIdle = 4;
    constexpr size_t kIoWait = 5;
    constexpr size_t kSteal = 8;

    const std::string text = try_read(root_ + "/proc/stat").value_or("");
    const auto columns = split(std::string_view(text).substr(0, text.find('\n')), " ");
    CpuTimes now{.when = std::chrono::steady_clock::now()};
    for (size_t column = 1; column < columns.size() && column <= kSteal; ++column) {
        const uint64_t ticks = parse_number<uint64_t>(columns[column]).value_or(0);
        now.total += ticks;
        now.busy += column == kIdle || column == kIoWait ? 0 : ticks;
    }

    if (!cpu_times_ || now.when - cpu_times_->when > kRecent) {
        cpu_load_ = leading_number(read_word(root_ + "/proc/loadavg"));
        if (cpu_load_) {
            *cpu_load_ /= static_cast<double>(::sysconf(_SC_NPROCESSORS_ONLN));
        }
        cpu_times_ = now;
    } else if (now.total >= cpu_times_->total + kEnoughTicks) {
        cpu_load_ = static_cast<double>(now.busy - cpu_times_->busy) /
                    static_cast<double>(now.total - cpu_times_->total);
        cpu_times_ = now;
    }
    return cpu_load_ ? std::optional(std::min(*cpu_load_, 1.0)) : std::nullopt;
}

policy::Machine Sensors::read() {
    policy::Machine machine = constant_;
    utsname system{};
    checked(::uname(&system), "cannot read the system's name");
    machine.host = system.nodename;
    machine.os_name = system.sysname;
    machine.os_release = system.release;
    machine.os_version = system.version;
    machine.machine = system.machine;
    machine.cpu_load = read_cpu_load();
    machine.memory_load = read_memory_load(root_);
    machine.power = read_power(root_);
    const Remote::Link timed = remote_ != nullptr ? remote_->link() : Remote::Link{};
    if (const auto traffic = timed.bandwidth ? std::nullopt : read_traffic(root_, device_)) {
        link_.update(*traffic);
    }
    machine.bandwidth = timed.bandwidth ? timed.bandwidth : link_.bandwidth();
    machine.latency_ms = timed.latency_ms ? timed.latency_ms : link_.latency_ms();
    machine.is_remote = remote_ != nullptr;
    machine.link_is_stale = machine.is_remote && timed.is_stale;

    std::optional<struct statvfs> space;
    if (remote_ != nullptr) {
        space = remote_->last_space();
    } else if (::fstatvfs(lower_, &space.emplace()) != 0) {
        space.reset();
    }
    if (space) {
        machine.free_space = static_cast<double>(space->f_bavail * space->f_frsize);
    }
    return machine;
}

}  // namespace qufs::context
