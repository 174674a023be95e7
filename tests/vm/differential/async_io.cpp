// SPDX-License-Identifier: GPL-2.0-only
#include "async_io.hpp"

#include <liburing.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "io/error.hpp"

namespace qufs::differential {
namespace {

constexpr unsigned kDepth = 64;

void check_uring(int result, std::string_view action) {
    if (result < 0) {
        throw_errno(action, -result);
    }
}

iocb control_block(const Transfer& transfer) {
    iocb block{};
    block.aio_fildes = static_cast<std::uint32_t>(transfer.descriptor);
    block.aio_lio_opcode = IOCB_CMD_FSYNC;
    if (transfer.kind != Transfer::Kind::sync) {
        block.aio_lio_opcode =
            transfer.kind == Transfer::Kind::read ? IOCB_CMD_PREAD : IOCB_CMD_PWRITE;
        block.aio_buf = reinterpret_cast<std::uintptr_t>(transfer.buffer.data());
        block.aio_nbytes = transfer.buffer.size();
        block.aio_offset = transfer.offset;
    }
    return block;
}

}  // namespace

Aio::Aio() {
    checked(syscall(SYS_io_setup, kDepth, &context_), "io_setup");
}

Aio::~Aio() {
    syscall(SYS_io_destroy, context_);
}

std::vector<std::int64_t> Aio::run(std::span<const Transfer> transfers) const {
    std::vector<std::int64_t> results(transfers.size());
    std::size_t pending = 0;
    for (std::size_t index = 0; index < transfers.size(); ++index) {
        iocb block = control_block(transfers[index]);
        iocb* pointer = &block;
        block.aio_data = index;
        if (syscall(SYS_io_submit, context_, 1, &pointer) == 1) {
            ++pending;
        } else {
            results[index] = -errno;
        }
    }
    while (pending > 0) {
        io_event event{};
        // An io_uring completion on this thread interrupts the wait.
        checked(TEMP_FAILURE_RETRY(syscall(SYS_io_getevents, context_, 1, 1, &event, nullptr)),
                "io_getevents");
        results.at(event.data) = event.res;
        --pending;
    }
    return results;
}

Ring::Ring() : ring_(std::make_unique<io_uring>()) {
    check_uring(io_uring_queue_init(kDepth, ring_.get(), 0), "io_uring_setup");
}

Ring::~Ring() {
    io_uring_queue_exit(ring_.get());
}

std::vector<std::int64_t> Ring::run(std::span<const Transfer> transfers) const {
    std::vector<std::int64_t> results(transfers.size());
    for (std::size_t index = 0; index < transfers.size(); ++index) {
        const Transfer& transfer = transfers[index];
        io_uring_sqe* entry = io_uring_get_sqe(ring_.get());
        if (transfer.kind == Transfer::Kind::sync) {
            io_uring_prep_fsync(entry, transfer.descriptor, 0);
        } else {
            io_uring_prep_rw(
                transfer.kind == Transfer::Kind::read ? IORING_OP_READ : IORING_OP_WRITE, entry,
                transfer.descriptor, transfer.buffer.data(),
                static_cast<unsigned>(transfer.buffer.size()),
                static_cast<std::uint64_t>(transfer.offset));
        }
        io_uring_sqe_set_data64(entry, index);
    }
    check_uring(io_uring_submit(ring_.get()), "io_uring_submit");
    for (std::size_t done = 0; done < transfers.size(); ++done) {
        io_uring_cqe* completion = nullptr;
        check_uring(io_uring_wait_cqe(ring_.get(), &completion), "io_uring_wait_cqe");
        results.at(io_uring_cqe_get_data64(completion)) = completion->res;
        io_uring_cqe_seen(ring_.get(), completion);
    }
    return results;
}

}  // namespace qufs::differential
