/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * The interface between the daemon and a policy. policy.hpp wraps it for C++.
 *
 * A policy is a shared object that defines qufs_manifest and qufs_hooks. It
 * runs in a single-threaded worker process without privileges. It may compute,
 * allocate, read the clock and use the descriptors that it is given; any other
 * system call ends the worker. A worker serves many callers in turn and may be
 * ended at any moment, so a hook's result must follow from its call alone.
 *
 * Each structure begins with its size, and grows only at its end. A member
 * that the other side's size does not cover is absent; a zero or NULL member
 * asks for the default. Strings are bytes, ended by a NUL. What the worker
 * passes is valid until the hook returns, and what a hook passes is copied.
 */
#ifndef QUFS_UAPI_POLICY_H
#define QUFS_UAPI_POLICY_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

#define QUFS_POLICY_ABI 1
#define QUFS_ARGUMENT_MAX 255
#define QUFS_READ_MAX (256 * 1024)

/*
 * The policy has no name hook, and its content and edit hooks do not care which
 * file it is: they are shown one empty representation, and every name is "".
 * One call of them then serves all the files of a caller.
 */
#define QUFS_POLICY_ANY_FILE (1U << 0)
/*
 * The policy decides only what history keeps. Its edit hook is asked about a
 * QUFS_EDIT_WRITE that has been made, with no context and an empty file of that
 * name, and a refusal means that no version is kept. Its rules are a class of
 * their own, which neither shadow other rules nor are shadowed by them.
 */
#define QUFS_POLICY_VERSIONING (1U << 1)
/*
 * The policy guards nothing: its raw view shows every caller the stored files.
 * Anyone may then move a directory out from under it, and a file whose logical
 * name an ordinary file has taken is shown as stored.
 */
#define QUFS_POLICY_OPEN (1U << 2)
/*
 * The files of its rules are sealed, with the settings that `protect` takes. No
 * hook is asked. These rules too are a class of their own.
 */
#define QUFS_POLICY_PROTECTING (1U << 3)

/* The daemon reads this from the file, without running any of the policy's code. */
struct qufs_policy_manifest {
    __u32 size;
    __u32 abi;                 /* QUFS_POLICY_ABI */
    __u32 memory_mib;          /* the worker's address space; 256 by default */
    __u32 output_mib;          /* the largest file that it generates; 256 by default */
    __u32 generate_ms_per_mib; /* of input, added to the generator's deadline */
    __u32 flags;
    char summary[128];
    char views[256];  /* its view words, separated by spaces */
    char program[32]; /* the one that its generator may run(), without a directory */
};

#define QUFS_MANIFEST_SECTION ".qufs.manifest"

/* What a hook returns. Give the cause of anything but QUFS_HOOK_DONE to explain(). */
enum qufs_hook_result {
    QUFS_HOOK_DONE,
    QUFS_HOOK_FAILED,  /* the request fails with EIO; from configure(), the settings are wrong */
    QUFS_HOOK_REFUSED, /* edit(), merge(): refuse the edit. generate(): withhold the file */
};

/* Context that is text, and "" when unknown. Reading it makes the answer depend on its field. */
enum qufs_text {
    QUFS_TEXT_USER,
    QUFS_TEXT_PROGRAM, /* the executable's path */
    QUFS_TEXT_CGROUP,
    QUFS_TEXT_HOST,
    QUFS_TEXT_OS,
    QUFS_TEXT_OS_RELEASE,
    QUFS_TEXT_OS_VERSION,
    QUFS_TEXT_MACHINE,
    QUFS_TEXT_CPU_VENDOR,
    QUFS_TEXT_CPU_MODEL,
    QUFS_TEXT_POWER, /* "ac" or "battery" */
    QUFS_TEXT_LOCATION,
};

/* Context that is a number, and NaN when unknown. */
enum qufs_number {
    QUFS_NUMBER_UID,
    QUFS_NUMBER_CPU_MHZ,
    QUFS_NUMBER_CPU_LOAD,    /* 0 to 1 */
    QUFS_NUMBER_MEMORY_LOAD, /* 0 to 1 */
    QUFS_NUMBER_LATITUDE,
    QUFS_NUMBER_LONGITUDE,
    QUFS_NUMBER_BANDWIDTH, /* bytes a second */
    QUFS_NUMBER_LATENCY_MS,
    QUFS_NUMBER_FREE_SPACE, /* bytes */
};

/* Things that settings refer to, which configure() reports to declare(). */
enum qufs_declaration {
    QUFS_DECLARE_VIEW, /* a view word, besides those in the manifest */
    QUFS_DECLARE_USER, /* a name, which must exist when the settings are first given */
    QUFS_DECLARE_GROUP,
    QUFS_DECLARE_PROGRAM, /* a path, in which symbolic links are then resolved */
};

struct qufs_setting {
    const char* key;
    const char* value;
};

enum qufs_serving {
    QUFS_SERVE_STORED,    /* the representation itself */
    QUFS_SERVE_GENERATED, /* what generate() makes of the representation and the argument */
    QUFS_SERVE_WITHHELD,  /* nothing: the name has size 0 and cannot be opened */
};

/* If generate() fails or refuses, serve the stored representation, read-only. */
#define QUFS_CONTENT_FALL_BACK (1U << 0)
/* The next three need QUFS_CONTENT_FALL_BACK. */
/* Generate it only for a call that needs its size or bytes, and hold up no other name. */
#define QUFS_CONTENT_DEFER (1U << 1)
/*
 * In a container, keep it beside its origin too, so that other machines fetch it
 * instead of generating it. It must not depend on the settings.
 */
#define QUFS_CONTENT_SHARE (1U << 2)
/* It may be edited, and merge() carries that to the origin. The editor can learn the origin. */
#define QUFS_CONTENT_MERGE (1U << 3)
/* For insert(): only if it displaces nothing, and leaves a tenth of the cache's disk free. */
#define QUFS_CONTENT_SPARE (1U << 4)

struct qufs_content {
    __u32 size;
    __u32 serving;        /* enum qufs_serving */
    __u32 representation; /* an index */
    __u32 flags;
    char argument[QUFS_ARGUMENT_MAX + 1];
};

enum qufs_presence {
    QUFS_ABSENT,
    QUFS_SHARED,  /* generated content that its container holds */
    QUFS_AT_HAND, /* in the cache, or stored on a local disk */
    QUFS_FAILED,  /* generate() has failed or refused for the origin as it is now */
};

enum qufs_eviction {
    QUFS_EVICT_NORMALLY,
    QUFS_EVICT_FIRST,
    QUFS_EVICT_LAST,
};

/* The caller is nobody in particular: it has no ids, names, program or cgroup. Trust it least. */
#define QUFS_CALL_ANONYMOUS (1U << 0)
/* Why cache_insert() is called, always for nobody in particular. With neither, the file changed. */
#define QUFS_CALL_OPENED (1U << 1)
#define QUFS_CALL_REQUESTED (1U << 2) /* it is pinned, or named to `qufs cache fetch` */

/* For the arguments of run(): paths by which the program can open its files. */
#define QUFS_PROGRAM_INPUT "/proc/self/fd/6"
#define QUFS_PROGRAM_OUTPUT "/proc/self/fd/7"

/*
 * One invocation of a hook. configure() may use only the settings, explain()
 * and declare(). generate() and merge() are shown no context and no view, because
 * their output is shared by every caller who is given the same content.
 */
struct qufs_call {
    __u32 size;
    __u32 flags;
    void* state;                         /* from configure() */
    const struct qufs_setting* settings; /* a key may repeat */
    __u32 setting_count;
    /*
     * The files of a container, in byte order; or just the file itself,
     * for an implicit quFile and in the raw view. There is at least one.
     */
    __u32 representation_count;
    const char* const* representations;
    const char* stem;         /* every name must begin with it */
    const char* view;         /* "", "raw", or one of the policy's own words */
    const char* default_name; /* the file's own, or the stem of a container */
    const char* name;         /* content(), edit(): the name in question. generate(): the input's */

    const char* (*text)(const struct qufs_call* call, __u32 which);
    double (*number)(const struct qufs_call* call, __u32 which);
    /* The name of the caller's group number @index, or NULL past the last. */
    const char* (*group)(const struct qufs_call* call, __u32 index, __u32* gid);

    /* Using either of these makes the answer depend on the representation's bytes. */
    __u64 (*file_size)(const struct qufs_call* call, __u32 representation);
    /* Reads up to QUFS_READ_MAX bytes, fewer only at the end. Returns the count, or -errno. */
    __s64 (*read)(const struct qufs_call* call, __u32 representation, __u64 offset, void* buffer,
                  __u32 length);

    /* Says why, for `qufs explain` and the log. Never put a file's content here. */
    void (*explain)(const struct qufs_call* call, const char* reason);
    /* Otherwise an answer holds until something that it depends on changes. */
    void (*limit_lifetime)(const struct qufs_call* call, __u32 lifetime_ms);
    /* For configure(). */
    void (*declare)(const struct qufs_call* call, __u32 declaration, const char* word);
    /* For names(), up to QUFS_NAMES_MAX times. */
    void (*show)(const struct qufs_call* call, const char* name);
    /*
     * For edit(). A verdict that did not use the range is cached in the
     * kernel. One that did costs an upcall for each edit of that kind, and
     * rules out shared writable mappings if the kind is QUFS_EDIT_MAP.
     */
    void (*range)(const struct qufs_call* call, __u64* offset, __u64* length);
    /* For cache_insert(), up to QUFS_NAMES_MAX times. */
    void (*insert)(const struct qufs_call* call, const struct qufs_content* content);
    /*
     * Returns an enum qufs_presence, and says how many bytes would have to come
     * from the server to serve the content. The answer then depends on the
     * cache, and on the representation's bytes.
     */
    __u32 (*locate)(const struct qufs_call* call, const struct qufs_content* content,
                    __u64* remote_bytes);
    /* Whether the source is open for writing here. If so, the answer is not kept. */
    __u32 (*is_being_written)(const struct qufs_call* call);
    /*
     * For generate(): once it has returned, the manifest's program makes the
     * output, with these arguments up to a NULL. The program can reach no other
     * file but libraries. It refuses the input by exiting with a status other
     * than 0, or by writing anything to its standard error.
     */
    void (*run)(const struct qufs_call* call, const char* const* arguments);
};

struct qufs_job {
    __u32 size;
    __s32 input_fd;  /* the representation, read-only */
    __s32 output_fd; /* an empty, seekable file */
    __u32 reserved;
    __u64 input_size;
    const char* argument;
    /* For merge(), read-only: what generate() makes of the input, and what that has become. */
    __s32 generated_fd;
    __s32 edited_fd;
    __u64 generated_size;
    __u64 edited_size;
};

/* Every hook is optional. Each that returns int returns an enum qufs_hook_result. */
struct qufs_policy_hooks {
    __u32 size;
    __u32 reserved;
    /* Checks and digests the settings. Without it, the policy takes none. */
    int (*configure)(const struct qufs_call* call, void** state);
    void (*release)(void* state);
    /* Shows any number of names. Not called in the raw view. The default shows one. */
    int (*names)(const struct qufs_call* call);
    /* For each name. @content arrives as the first representation, stored. */
    int (*content)(const struct qufs_call* call, struct qufs_content* content);
    /*
     * @kind is an enum qufs_edit_kind. @content is NULL for a file that does
     * not exist yet and for the policy file. The default allows every edit.
     */
    int (*edit)(const struct qufs_call* call, __u32 kind, const struct qufs_content* content);
    /* The output must follow from the settings, the argument and the input's name and bytes. */
    int (*generate)(const struct qufs_call* call, const struct qufs_job* job);
    /* Says which contents are worth having at hand before they are asked for. */
    int (*cache_insert)(const struct qufs_call* call);
    /* Sets @eviction to an enum qufs_eviction. */
    int (*cache_evict)(const struct qufs_call* call, const struct qufs_content* content,
                       __u32* eviction);
    /* Writes what the input is to become, or refuses the edit. */
    int (*merge)(const struct qufs_call* call, const struct qufs_job* job);
};

extern const struct qufs_policy_manifest qufs_manifest
    __attribute__((visibility("default"), section(QUFS_MANIFEST_SECTION)));
extern const struct qufs_policy_hooks qufs_hooks __attribute__((visibility("default")));

#ifdef __cplusplus
}
#endif

#endif
