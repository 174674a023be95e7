# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash
# Sourced by the scripts that run on the host.

set -euo pipefail
shopt -s inherit_errexit nullglob
PATH=$PATH:/usr/sbin:/sbin

checkout=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
cache=$(realpath -m "${QUFS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/qufs}")
export checkout cache

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Prints the comment that opens the script, and exits with the status of a usage error.
usage() {
    sed -n '3,/^$/s/^# \{0,1\}//p' "$0" >&2
    exit 2
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        die "sudo is not installed; run this as root: $*"
    fi
}

# Holds a lock, shared with other checkouts, until the script ends.
lock() {
    mkdir -p "$cache"
    exec 9>"$cache/$1.lock"
    if ! flock --nonblock 9; then
        echo "Waiting for another process that is preparing $1" >&2
        flock 9
    fi
}

# kvm_works KERNEL_IMAGE: inside some sandboxes /dev/kvm opens but cannot run Linux, so this boots
# one as far as its search for a root file system. The verdict is kept until the host restarts.
kvm_works() (
    [[ -r /dev/kvm && -w /dev/kvm ]] || exit 1
    verdict=$cache/kvm-$(</proc/sys/kernel/random/boot_id)
    [[ -e $verdict ]] || lock kvm
    if [[ ! -e $verdict ]]; then
        rm -f "$cache"/kvm-*
        timeout 15 qemu-system-x86_64 -accel kvm -cpu max -nodefaults -display none -no-reboot \
            -m 512 -serial "file:$verdict.new" -kernel "$1" -append "console=ttyS0 panic=-1" \
            </dev/null >>"$verdict.log" 2>&1 || touch "$verdict.new"
        mv "$verdict.new" "$verdict"
    fi
    grep -qa 'Unable to mount root' "$verdict"
)

# Emulated, `rep movsb` moves one byte at a time, and five-level paging slows every TLB miss.
export emulated_cpu=max,-erms,-fsrm,-la57

# Prints what an emulated kernel's command line needs.
emulated_options() {
    # With random addresses, QEMU would translate each program's libraries anew at every start.
    printf 'mitigations=off init_on_alloc=0 norandmaps'
    # The guest reads the host's TSC, which counts half as fast as its BogoMIPS. Left to measure the
    # rate on a busy host, the guest can get a clock that runs many times too fast.
    awk '/^bogomips/ { printf " tsc_early_khz=%d", $3 * 500; exit }' /proc/cpuinfo
}
