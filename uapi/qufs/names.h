/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * How names are matched and split. The module and the daemon must agree on
 * this to the byte, so both compile it from here.
 */
#ifndef QUFS_UAPI_NAMES_H
#define QUFS_UAPI_NAMES_H

#include "types.h"

#ifdef __KERNEL__
#include <linux/string.h>
#else
#include <stdbool.h>
#include <stddef.h>
#include <string.h>
#endif

#define QUFS_SUFFIX_LENGTH (sizeof(QUFS_SUFFIX) - 1)

/* Whether a directory of this name is a container. */
static inline bool qufs_name_is_container(const char* name, size_t length) {
    return length > QUFS_SUFFIX_LENGTH &&
           memcmp(name + length - QUFS_SUFFIX_LENGTH, QUFS_SUFFIX, QUFS_SUFFIX_LENGTH) == 0;
}

/*
 * The length of a source's stem, which is its name up to the last dot:
 * "song" for song.mp3, "a.txt" for a.txt.quFile, and ".env" for .env.
 */
static inline size_t qufs_name_stem(const char* name, size_t length) {
    size_t end = length;

    while (end > 1 && name[end - 1] != '.')
        end--;
    return end > 1 ? end - 1 : length;
}

/* Whether the quFile stored as @source may show the name @name. */
static inline bool qufs_name_is_allowed(const char* source, size_t source_length, const char* name,
                                        size_t length) {
    const size_t stem = qufs_name_stem(source, source_length);

    if (length == 0 || length < stem || length > QUFS_NAME_MAX)
        return false;
    if (length <= 2 && name[0] == '.' && name[length - 1] == '.')
        return false;
    return memcmp(name, source, stem) == 0 && memchr(name, '/', length) == NULL &&
           memchr(name, '\0', length) == NULL;
}

/* Whether this is what an NFS client calls a file that was removed while it was open. */
static inline bool qufs_name_is_nfs_leftover(const char* name, size_t length) {
    if (length != sizeof(".nfs") - 1 + 24 || memcmp(name, ".nfs", 4) != 0)
        return false;
    for (size_t at = 4; at < length; at++) {
        if ((name[at] < '0' || name[at] > '9') && (name[at] < 'a' || name[at] > 'f'))
            return false;
    }
    return true;
}

static inline unsigned char qufs_glob_fold(unsigned char byte) {
    return byte >= 'A' && byte <= 'Z' ? (unsigned char)(byte - 'A' + 'a') : byte;
}

/* Matches a folded byte against the set that follows a '['. Returns what follows it, or NULL. */
static inline const char* qufs_glob_step_set(const char* set, unsigned char byte) {
    const bool negated = *set == '!' || *set == '^';
    bool found = false;

    if (negated)
        set++;
    do {
        const unsigned char low = qufs_glob_fold((unsigned char)*set);
        unsigned char high = low;

        if (low == '\0')
            return NULL;
        if (set[1] == '-' && set[2] != ']' && set[2] != '\0') {
            set += 2;
            high = qufs_glob_fold((unsigned char)*set);
        }
        found = found || (low <= byte && byte <= high);
    } while (*++set != ']');
    return found != negated ? set + 1 : NULL;
}

/* Matches a folded byte against the glob's first element. Returns what follows it, or NULL. */
static inline const char* qufs_glob_step(const char* glob, unsigned char byte) {
    if (*glob == '?')
        return glob + 1;
    if (*glob == '[')
        return qufs_glob_step_set(glob + 1, byte);
    if (*glob == '\\')
        glob++;
    return *glob != '\0' && qufs_glob_fold((unsigned char)*glob) == byte ? glob + 1 : NULL;
}

/*
 * Matches a name against a rule's glob, byte by byte: *, ?, [a-z], [!a-z] and
 * backslash. ASCII letters match in either case, and * matches a leading dot.
 * The cost is at most the product of the two lengths.
 */
static inline bool qufs_glob_match(const char* glob, const char* name, size_t length) {
    const char* after_star = NULL;
    size_t star_end = 0;
    size_t at = 0;

    while (at < length) {
        if (*glob == '*') {
            after_star = ++glob;
            star_end = at;
            continue;
        }
        glob = qufs_glob_step(glob, qufs_glob_fold((unsigned char)name[at++]));
        if (glob != NULL)
            continue;
        if (after_star == NULL)
            return false;
        glob = after_star;
        at = ++star_end;
    }
    while (*glob == '*')
        glob++;
    return *glob == '\0';
}

#endif
