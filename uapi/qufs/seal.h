/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * Seals: the checksums and parity of protected files. docs/formats/seal.md has
 * the whole format, and this is the part that the module reads.
 *
 * The daemon writes a seal, and the module alone says whether it is in force,
 * by the seal's mode. It opens a seal durably before anyone may write to the
 * file, and closes one only if nobody has written or can. So a closed seal whose
 * header fits the file describes the bytes that were last written to it.
 *
 * Integers on the disk are little-endian, and checksums are CRC32C.
 */
#ifndef QUFS_UAPI_SEAL_H
#define QUFS_UAPI_SEAL_H

#include "upcall.h"

#define QUFS_SEAL_VERSION 1
#define QUFS_SEAL_NAME_FORMAT "%016llx-%08x" /* the file's inode number and generation */
#define QUFS_SEAL_MODE_CLOSED 0400
#define QUFS_SEAL_MODE_OPEN 0600

#define QUFS_SEAL_BLOCK_BYTES 4096
#define QUFS_SEAL_SEGMENT_BLOCKS 1023

/*
 * It starts a seal, and a copy ends it. The checksums of segment N, four bytes
 * for each block, are at @sums + N * @stride, and again at @spare_sums + N *
 * QUFS_SEAL_BLOCK_BYTES. A short last block's is of the bytes that it has.
 */
struct qufs_seal_header {
    __le32 checksum; /* of the rest */
    __le16 version;
    __u8 parity; /* blocks in each group */
    __u8 handle_length;
    __le32 handle_type;
    __le32 generation;
    __le64 inode;
    __le64 size;
    __le64 ctime_ns;
    __le64 sums;
    __le64 stride;
    __le64 spare_sums;
    __u8 handle[64];
};

enum qufs_seal_action {
    /* @fd is the directory of seals. Only the first counts. Notices are collected from then on. */
    QUFS_SEAL_START = 1,
    /* For the rest, @fd is a regular file of the lower. This fails with ESTALE unless it is sealed. */
    QUFS_SEAL_TEST,
    /*
     * Opens the seal, so that it may be rewritten or removed. Gives the ranges that
     * have been written since it was last closed, if the module has seen them all.
     * Fails with EBUSY while the file is open for writing.
     */
    QUFS_SEAL_OPEN,
    /* The seal and the file must be durable. Fails likewise, or with ESTALE if the header is wrong. */
    QUFS_SEAL_CLOSE,
    /*
     * Writes the block at @data to @offset, durably, and leaves the file's times and
     * privileges alone. Fails with ESTALE unless the file is sealed, and with EBADMSG
     * unless the block has the seal's checksum.
     */
    QUFS_SEAL_MEND,
    /* As QUFS_IOC_NOTICES, into @data. Fails once with EOVERFLOW after any have been dropped. */
    QUFS_SEAL_NOTICES,
};

#define QUFS_SEAL_RANGES_MAX 16
#define QUFS_SEAL_RANGES_UNKNOWN 0xffffffffU

struct qufs_seal_range {
    __aligned_u64 start;
    __aligned_u64 end;
};

struct qufs_seal_call {
    __u32 action;
    __s32 fd;
    __aligned_u64 offset;
    __aligned_u64 data;
    __u32 count; /* out: ranges, or bytes of notices */
    __u32 reserved;
    struct qufs_seal_range ranges[QUFS_SEAL_RANGES_MAX];
};

/*
 * Besides QUFS_NOTICE_CHANGED, which here is also for a file that has a new name or
 * new attributes, and for a directory that has moved. In place of a path it has the
 * name of a seal whose file is gone.
 */
#define QUFS_NOTICE_GONE 'g'

enum qufs_seal_request_type {
    /*
     * The block at @offset of the sealed file @source_fd, at @path, is wrong or cannot
     * be read. The reply is error 0 if it is worth reading again.
     */
    QUFS_REQUEST_REPAIR = 48,
};

#define QUFS_IOC_SEAL _IOWR(QUFS_IOC_TYPE, 0x4e, struct qufs_seal_call)

#endif
