// SPDX-License-Identifier: GPL-2.0-only
#include <qufs/upcall.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>

#include "context/accounts.hpp"
#include "context/fields.hpp"
#include "service/config.hpp"
#include "support.hpp"

namespace qufs::test {
namespace {

using namespace context;

// A machine whose /proc and /sys are files of the test's.
struct Laptop {
    Laptop() {
        root.write("sys/class/power_supply/AC/type", "Mains\n");
        root.write("sys/class/power_supply/BAT0/type", "Battery\n");
        plug_in(true);
    }

    void plug_in(bool online) const {
        root.write("sys/class/power_supply/AC/online", online ? "1\n" : "0\n");
        root.write("sys/class/power_supply/BAT0/status", online ? "Full\n" : "Discharging\n");
    }

    Scratch root;
    uint32_t invalidated = 0;
    Monitor monitor{root.fd(), root.path(), [this](uint32_t fields) { invalidated |= fields; }};
};

std::string nfs_statistics(int calls, int call_ms, int bytes, int transfer_ms) {
    const auto text = [](int number) { return ' ' + std::to_string(number); };
    return "device a:/x mounted on /other with fstype nfs4 statvers=1.1\n"
           "\t        READ: 9 9 0 9 999999999 0 1 1 0\n"
           "device a:/y mounted on /my\\040work with fstype nfs4 statvers=1.1\n"
           "\tper-op statistics\n"
           "\t        READ: 4 4 0 0" +
           text(bytes) + " 7" + text(transfer_ms) + " 999 0\n\t     GETATTR:" + text(calls) +
           " 0 0 100 100 7" + text(call_ms) + " 999 0\n";
}

}  // namespace

TEST_CASE("the real machine has a context") {
    const Scratch lower;
    const policy::Machine machine = Sensors(lower.fd(), "").read();
    utsname system{};
    ::uname(&system);
    CHECK(machine.host == system.nodename);
    CHECK(machine.os_name == "Linux");
    CHECK(machine.memory_load.value() > 0);
    CHECK(machine.memory_load.value() < 1);
    CHECK(machine.cpu_load.value() <= 1);
    CHECK(machine.free_space.value() > 0);
}

TEST_CASE("processor and memory come from proc") {
    const Scratch root;
    root.write("proc/cpuinfo",
               "vendor_id\t: Maker\ncpu family\t: 6\nmodel name\t: Chip: 9\ncpu MHz\t\t: 2400.5\n");
    root.write("proc/meminfo", "MemTotal:  1000 kB\nMemFree: 1 kB\nMemAvailable:  250 kB\n");
    root.write("proc/stat", "cpu  100 0 100 700 100 0 0 0 5 5\ncpu0 1 1 1 1\n");
    Sensors sensors(root.fd(), root.path());
    const policy::Machine machine = sensors.read();
    CHECK(machine.cpu_vendor == "Maker");
    CHECK(machine.cpu_model == "Chip: 9");
    CHECK(machine.cpu_mhz == 2400.5);
    CHECK(machine.memory_load == 0.75);
    CHECK(machine.power == "ac");
    CHECK_FALSE(machine.bandwidth);

    root.write("proc/stat", "cpu  120 0 105 750 125 0 0 0 50 50\n");
    CHECK(sensors.read().cpu_load == 0.25);
}

TEST_CASE("a change of power invalidates the answers that read it") {
    Laptop laptop;
    CHECK(laptop.monitor.current()->power == "ac");
    CHECK(laptop.monitor.lease_ms(QUFS_FIELD_POWER) == Monitor::kWatchedLifetimeMs);
    laptop.root.write("proc/meminfo", "MemTotal: 4 kB\nMemAvailable: 1 kB\n");
    laptop.monitor.watch();
    CHECK(laptop.invalidated == 0);

    laptop.plug_in(false);
    laptop.monitor.watch();
    CHECK(laptop.invalidated == QUFS_FIELD_POWER);
    CHECK(laptop.monitor.current()->power == "battery");

    laptop.root.write("sys/class/power_supply/BAT0/scope", "Device\n");
    CHECK(laptop.monitor.refresh()->power == "ac");
}

TEST_CASE("an override takes effect at once, and steadies a drifting field") {
    Laptop laptop;
    static_cast<void>(laptop.monitor.current());
    CHECK(laptop.monitor.lease_ms(QUFS_FIELD_USER) == QUFS_LIFETIME_FOREVER);
    CHECK(laptop.monitor.lease_ms(QUFS_FIELD_BANDWIDTH) == Monitor::kDriftingLifetimeMs);

    laptop.monitor.set_overrides({{"bandwidth", "1.5M"}});
    CHECK(laptop.invalidated == (QUFS_FIELD_BANDWIDTH | QUFS_FIELD_CACHE));
    CHECK(get(*laptop.monitor.current(), "bandwidth") == "1572864");
    CHECK(laptop.monitor.lease_ms(QUFS_FIELD_BANDWIDTH) == Monitor::kWatchedLifetimeMs);

    laptop.invalidated = 0;
    laptop.monitor.set_overrides({});
    CHECK(laptop.invalidated == (QUFS_FIELD_BANDWIDTH | QUFS_FIELD_CACHE));
    CHECK_FALSE(laptop.monitor.current()->bandwidth);
}

TEST_CASE("a mistyped override is quoted, with what is valid") {
    const auto check = [](const char* key, const char* value) { Monitor::check({{key, value}}); };
    CHECK_THROWS_WITH(check("locaton", "x"), Contains("\"locaton\"") && Contains("location, "));
    CHECK_THROWS_WITH(check("power", "mains"), Contains("\"mains\"; valid: ac, battery"));
    CHECK_THROWS_WITH(check("host", "a\nb"), Contains("printable"));
    for (const char* bad : {"50", "-0.1", "0,5", "nan", "", "1K", "0.5x"}) {
        CHECK_THROWS_WITH(check("cpu-load", bad), Contains("from 0 to 1"));
    }
    for (const char* bad : {"1Mb", "inf", "M", "1 000"}) {
        CHECK_THROWS_WITH(check("free-space", bad), Contains("number of bytes"));
    }
    for (const char* size : {"2048", "2K", "2k", " 2 KiB", "2KB", "2048B"}) {
        CHECK(service::parse_config({{"cache-size", size}}).limits.cache_bytes == 2048);
    }
    CHECK_THROWS_WITH(service::parse_config({{"cache_size", "1"}}), Contains("valid: cache-size"));
}

TEST_CASE("location is the configured network that fits best") {
    const std::vector<Place> places{
        parse_place("cafe", "subnet=192.168.0.0/23"),
        parse_place("home", "subnet=192.168.1.0/24, gateway=AA:bb:cc:00:11:22"),
        parse_place("lab", "subnet=fd00:1::/32")};
    const auto where = [&](const char* address, const char* gateway) {
        const Place* place = locate(places, {{*parse_address(address)}, {*parse_address(gateway)}});
        return place != nullptr ? place->name : "nowhere";
    };
    CHECK(where("192.168.1.9", "aa:bb:cc:00:11:22") == "home");
    CHECK(where("192.168.1.9", "aa:bb:cc:00:11:23") == "cafe");
    CHECK(where("192.168.2.9", "aa:bb:cc:00:11:22") == "nowhere");
    CHECK(where("fd00:1:ffff::1", "::1") == "lab");

    CHECK_THROWS_WITH(parse_place("x", "subnet=10.0.0.0"), Contains("bad subnet \"10.0.0.0\""));
    CHECK_THROWS_WITH(parse_place("x", "subnet=10.0.0.0/33"), Contains("ADDRESS/BITS"));
    CHECK_THROWS_WITH(parse_place("x", "gateway=router"), Contains("bad gateway \"router\""));
    CHECK_THROWS_WITH(parse_place("x", "gatway=1.1.1.1"), Contains("valid: subnet="));
    CHECK_THROWS_WITH(parse_place("x", "latitude=1"), Contains("needs subnet"));
}

TEST_CASE("the default gateway is known by its hardware address too") {
    Laptop laptop;
    laptop.root.write("proc/net/route",
                      "Iface\tDestination\tGateway\tFlags\tRefCnt\tUse\tMetric\tMask\n"
                      "eth0\t00000000\t0A00000A\t0003\t0\t0\t0\t00000000\n"
                      "eth0\t0000000B\t0B00000B\t0003\t0\t0\t0\t000000FF\n");
    laptop.root.write("proc/net/arp",
                      "10.0.0.10 0x1 0x2 52:54:00:00:00:01 * eth0\n"
                      "11.0.0.11 0x1 0x2 52:54:00:00:00:02 * eth0\n");
    CHECK(laptop.monitor.current()->location.empty());
    laptop.monitor.set_places({parse_place("a", "gateway=52:54:00:00:00:02,latitude=1"),
                               parse_place("b", "gateway=52:54:00:00:00:01,latitude=-2.5")});
    CHECK(laptop.invalidated == QUFS_FIELD_LOCATION);
    CHECK(laptop.monitor.current()->location == "b");
    CHECK(laptop.monitor.current()->latitude == -2.5);
    laptop.monitor.set_overrides({{"location", "a"}});
    CHECK(laptop.monitor.current()->latitude == 1);
}

TEST_CASE("bandwidth and latency follow the lower's recent traffic") {
    const Scratch root;
    root.write("proc/1/mountinfo", "40 1 0:55 / /my\\040work rw - nfs4 a:/y rw\n");
    LinkMeter meter;
    const auto observe = [&](const std::string& statistics) {
        root.write("proc/1/mountstats", statistics);
        meter.update(read_traffic(root.path(), makedev(0, 55)).value());
    };
    observe(nfs_statistics(10, 20, 1'000'000, 100));
    CHECK(meter.latency_ms() == 2);
    CHECK(meter.bandwidth() == 10'000'000);
    observe(nfs_statistics(11, 21, 1'000'100, 101));
    CHECK(meter.bandwidth() == 10'000'000);
    observe(nfs_statistics(20, 520, 1'500'000, 2100));
    CHECK(meter.latency_ms() == 50);
    CHECK(meter.bandwidth() == 250'000);

    CHECK_FALSE(read_traffic(root.path(), makedev(0, 56)));
    root.write("sys/dev/block/8:1/stat", "   3 0  100 5   1 0  28 3  0 8 8\n");
    CHECK(read_traffic(root.path(), makedev(8, 1))->bytes == 65536);
}

TEST_CASE("a change to the accounts invalidates the answers that read names") {
    const Scratch root;
    root.write("etc/group", "a");
    uint32_t invalidated = 0;
    Accounts accounts(root.path(), [&](uint32_t fields) { invalidated |= fields; });
    const std::vector<uint32_t> groups{0, 3'999'999'999};
    const policy::Caller caller = accounts.identify(0, 0, groups);
    CHECK(caller.user == "root");
    REQUIRE(caller.groups.size() == 2);
    CHECK(caller.groups[1].name.empty());
    CHECK(accounts.identify("root").uid == 0);
    CHECK(accounts.identify("3999999999").uid == 3'999'999'999);
    CHECK_THROWS_WITH(accounts.identify("no such user"), Contains("\"no such user\""));
    CHECK(invalidated == 0);

    root.write("etc/group", "ab");
    accounts.watch();
    CHECK(invalidated == (QUFS_FIELD_USER | QUFS_FIELD_GROUPS));
}

}  // namespace qufs::test
