// SPDX-License-Identifier: GPL-2.0-only
#include "io/disk_ring.hpp"

#include <liburing.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <exception>

namespace qufs {
namespace {

void close_ring(io_uring* ring) {
    const std::unique_ptr<io_uring> owner(ring);
    ::io_uring_queue_exit(ring);
}

void advance(Transfer& transfer, size_t bytes) {
    transfer.offset += bytes;
    transfer.rest = transfer.rest.subspan(bytes);
}

void finish(Transfer& transfer) {
    while (!transfer.rest.empty() && transfer.error == 0) {
        const auto offset = static_cast<off_t>(transfer.offset);
        const ssize_t moved =
            transfer.writes
                ? ::pwrite(transfer.descriptor, transfer.rest.data(), transfer.rest.size(), offset)
                : ::pread(transfer.descriptor, transfer.rest.data(), transfer.rest.size(), offset);
        if (moved > 0) {
            advance(transfer, static_cast<size_t>(moved));
        } else if (moved == 0) {
            transfer.error = transfer.writes ? EIO : 0;
            return;
        } else if (errno != EINTR) {
            transfer.error = errno;
        }
    }
}

}  // namespace

DiskRing::DiskRing(bool use_io_uring) : ring_(nullptr, close_ring) {
    auto ring = std::make_unique<io_uring>();
    if (use_io_uring && ::io_uring_queue_init(kDepth, ring.get(), 0) == 0) {
        ring_.reset(ring.release());
    }
}

void DiskRing::run(std::span<Transfer> batch) {
    if (batch.size() > 1) {
        const std::unique_lock lock(mutex_, std::try_to_lock);
        for (size_t start = 0; lock && ring_ && start < batch.size(); start += kDepth) {
            submit(batch.subspan(start, std::min<size_t>(kDepth, batch.size() - start)));
        }
    }
    for (Transfer& transfer : batch) {
        finish(transfer);
    }
}

void DiskRing::submit(std::span<Transfer> batch) {
    for (Transfer& transfer : batch) {
        io_uring_sqe* entry = ::io_uring_get_sqe(ring_.get());
        ::io_uring_prep_rw(transfer.writes ? IORING_OP_WRITE : IORING_OP_READ, entry,
                           transfer.descriptor, transfer.rest.data(),
                           static_cast<unsigned>(transfer.rest.size()), transfer.offset);
        ::io_uring_sqe_set_data(entry, &transfer);
    }
    const int submitted =
        ::io_uring_submit_and_wait(ring_.get(), static_cast<unsigned>(batch.size()));
    for (int reaped = 0; reaped < submitted;) {
        io_uring_cqe* done = nullptr;
        const int waited = ::io_uring_wait_cqe(ring_.get(), &done);
        if (waited == -EINTR || waited == -EAGAIN) {
            continue;
        }
        if (waited < 0) {
            // Returning would free buffers that the kernel may still write to, or to the disk.
            std::terminate();
        }
        Transfer& transfer = *static_cast<Transfer*>(::io_uring_cqe_get_data(done));
        if (done->res >= 0) {
            advance(transfer, static_cast<size_t>(done->res));
        } else if (done->res != -EINTR && done->res != -EAGAIN && done->res != -ECANCELED) {
            transfer.error = -done->res;
        }
        ::io_uring_cqe_seen(ring_.get(), done);
        ++reaped;
    }
    if (submitted != static_cast<int>(batch.size())) {
        // The entries that are left in the ring must never run.
        ring_.reset();
    }
}

}  // namespace qufs
