// SPDX-License-Identifier: GPL-2.0-only
// A policy in plain C whose table of hooks ends early, as one built against an older header would.
// It withholds every file.
#include <qufs/policy.h>
#include <stddef.h>

static int withhold(const struct qufs_call* call, struct qufs_content* content) {
    call->explain(call, "it withholds everything");
    content->serving = QUFS_SERVE_WITHHELD;
    return QUFS_HOOK_DONE;
}

static int never_called(const struct qufs_call* call, __u32 kind,
                        const struct qufs_content* content) {
    (void)kind;
    (void)content;
    call->explain(call, "this hook lies past the table's size");
    return QUFS_HOOK_FAILED;
}

const struct qufs_policy_hooks qufs_hooks = {
    .size = offsetof(struct qufs_policy_hooks, edit),
    .content = withhold,
    .edit = never_called,
};

const struct qufs_policy_manifest qufs_manifest = {
    .size = sizeof qufs_manifest,
    .abi = QUFS_POLICY_ABI,
    .summary = "withholds everything, for tests",
};
