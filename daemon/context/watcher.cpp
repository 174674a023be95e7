// SPDX-License-Identifier: GPL-2.0-only
#include "context/watcher.hpp"

#include <linux/rtnetlink.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/socket.h>

#include <array>

#include "io/error.hpp"

namespace qufs::context {
namespace {

constexpr int kPeriodMs = 1000;
constexpr int kPauseMs = 50;  // after an event, so that a storm of them costs little

// Without either source of events, a change is still seen within a period.
Fd watch_files() {
    Fd events(::inotify_init1(IN_CLOEXEC | IN_NONBLOCK));
    ::inotify_add_watch(events.get(), "/etc", IN_CLOSE_WRITE | IN_MOVED_TO);
    return events;
}

Fd watch_network() {
    Fd events(::socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_ROUTE));
    sockaddr_nl address{};
    address.nl_family = AF_NETLINK;
    address.nl_groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_IFADDR |
                        RTMGRP_IPV6_ROUTE;
    if (::bind(events.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) < 0) {
        return {};
    }
    return events;
}

void drain(const Fd& events) {
    std::array<char, 4096> buffer{};
    for (int round = 0; round < 1000; ++round) {
        if (::read(events.get(), buffer.data(), buffer.size()) <= 0) {
            return;
        }
    }
}

}  // namespace

Watcher::Watcher(std::function<void()> look)
    : look_(std::move(look)),
      stop_(checked(::eventfd(0, EFD_CLOEXEC), "cannot make an eventfd")),
      files_(watch_files()),
      network_(watch_network()),
      thread_([this] { run(); }) {}

Watcher::~Watcher() {
    ::eventfd_write(stop_.get(), 1);
    thread_.join();
}

void Watcher::run() {
    std::array<pollfd, 3> sources{
        {{stop_.get(), POLLIN, 0}, {files_.get(), POLLIN, 0}, {network_.get(), POLLIN, 0}}};
    while (true) {
        const bool event = ::poll(sources.data(), sources.size(), kPeriodMs) > 0;
        if (sources.front().revents != 0) {
            return;
        }
        if (event) {
            drain(files_);
            drain(network_);
        }
        look_();
        if (event) {
            ::poll(sources.data(), 1, kPauseMs);
        }
    }
}

}  // namespace qufs::context
