#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# Usage: probe.sh PROBES HEADER COMPILER [FLAG]...
# Defines QUFS_HAVE_X in HEADER for each PROBE_X section of PROBES that compiles.
set -eu

probes=$1
header=$2
shift 2

# With no section chosen it must compile, or every probe would fail for some other reason.
"$@" -fsyntax-only "$probes"

sed -n 's/^#ifdef PROBE_//p' "$probes" | while read -r name; do
    if "$@" -fsyntax-only -Werror=incompatible-pointer-types -Werror=int-conversion \
        -Werror=implicit-function-declaration "-DPROBE_$name" "$probes" 2>/dev/null; then
        echo "#define QUFS_HAVE_$name 1"
    fi
done >"$header.new"
mv "$header.new" "$header"
