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
