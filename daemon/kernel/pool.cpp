// SPDX-License-Identifier: GPL-2.0-only
#include "kernel/pool.hpp"

#include <atomic>
#include <list>
#include <thread>

namespace qufs::kernel {
namespace {

// Many may be waiting for a transcode or a server, while commands must still be answered.
constexpr size_t kThreadsMax = 128;
constexpr std::chrono::milliseconds kPauseAfterError{100};

class Pool {
  public:
    Pool(Channel& channel, service::Service& service, Logger& log)
        : channel_(channel), service_(service), log_(log) {}

    void run() {
        work();
        std::unique_lock lock(mutex_);
        closed_ = true;
        lock.unlock();
        threads_.clear();
    }

  private:
    void work() {
        const auto buffers = std::make_unique_for_overwrite<Channel::Buffers>();
        while (true) {
            try {
                const std::optional<service::Request> request = channel_.next(*buffers);
                if (!request) {
                    service_.cancel();
                    return;
                }
                if (--idle_ == 0) {
                    grow();
                }
                service_.handle(*request);
                ++idle_;
            } catch (const std::exception& error) {
                log_.error(error.what());  // out of descriptors or memory, for now
                std::this_thread::sleep_for(kPauseAfterError);
            }
        }
    }

    void grow() noexcept {
        const std::scoped_lock lock(mutex_);
        if (closed_ || threads_.size() + 1 >= kThreadsMax) {
            return;
        }
        ++idle_;
        try {
            threads_.emplace_back([this] { work(); });
        } catch (const std::exception&) {
            --idle_;  // the others will manage
        }
    }

    Channel& channel_;
    service::Service& service_;
    Logger& log_;
    std::atomic<size_t> idle_ = 1;
    std::mutex mutex_;
    bool closed_ = false;
    std::list<std::jthread> threads_;  // besides the one that runs the pool
};

}  // namespace

void serve(Channel& channel, service::Service& service, Logger& log) {
    Pool(channel, service, log).run();
}

}  // namespace qufs::kernel
