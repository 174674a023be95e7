# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# What scripts/run-plan does around each test case in a guest. Starting a process is slow under
# emulation, so this uses builtins and the static busybox.

[[ -d /run/harness/control ]] || { echo "this is not a guest of scripts/vm" >&2 && exit 1; }
export in_guest=yes
busybox=/run/harness/busybox
cgroup=/sys/fs/cgroup/test
fault_pattern=$($busybox tr '\n' '|' <"${scripts:?}/guest/kernel-faults")
fault_pattern=${fault_pattern%|}
$busybox dmesg -c >/dev/null

# Fails the test, and ends this boot.
condemn() {
    [[ ${give_up-} ]] || note=$1
    export verdict=failed give_up=yes note
}

before_test() {
    $busybox mkdir $cgroup
    [[ ${QUFS_BIND-} ]] || $busybox insmod "$QUFS_MODULE" || condemn "insmod failed"
}

enter_test() {
    echo 0 >$cgroup/cgroup.procs
    cd /tmp || return
}

show_stacks() {
    local task
    while read -r task; do
        echo "Task $task, $(<"/proc/$task/comm"):"
        $busybox cat "/proc/$task/stack" || true
    done <$cgroup/cgroup.threads
}

# Kills whatever the test left running, and removes its cgroups.
end_processes() {
    local try
    [[ -d $cgroup ]] || return 0
    echo 1 >$cgroup/cgroup.kill
    for ((try = 0; try < 600; try++)); do
        if [[ $(<$cgroup/cgroup.events) == *'populated 0'* ]]; then
            $busybox find $cgroup -depth -type d -exec $busybox rmdir {} +
            return
        fi
        $busybox sleep 0.1
    done
    show_stacks
    condemn "a process cannot be killed"
}

after_test() {
    local messages
    [[ ${note-} != "timed out" ]] || show_stacks
    if [[ -z ${give_up-} ]]; then
        end_processes
        $busybox sh "$scripts/guest/unload" || condemn "rmmod failed"
        $busybox rm -rf /mnt/* /run/qufs || true
    fi
    messages=$($busybox dmesg -c)
    if [[ $messages =~ $fault_pattern ]]; then
        condemn "the kernel reported: ${BASH_REMATCH[0]}"
    fi
    [[ $verdict != failed ]] || printf 'The kernel log:\n%s\n' "$messages"
}

# kmemleak reports an object once it is five seconds old and unchanged between two scans.
scan_for_leaks() {
    local control=/sys/kernel/debug/kmemleak leaks
    echo scan >$control
    $busybox sleep 6
    echo scan >$control
    # The module lands where it was before, so that the stacks get their symbols back.
    [[ ${QUFS_BIND-} ]] || $busybox insmod "$QUFS_MODULE"
    # Linux itself leaks a slab cache's name if it has no memory to list the cache in sysfs.
    leaks=$(awk '
        function flush() { if (report !~ / sysfs_slab_add\+/) printf "%s", report; report = "" }
        /^unreferenced object/ { flush() }
        { report = report $0 "\n" }
        END { flush() }' $control)
    if [[ $leaks ]]; then
        echo "$leaks"
        condemn "kmemleak found leaks"
    fi
}
