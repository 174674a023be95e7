#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# Usage: [KERNELS="6.1 6.12"] scripts/bench.sh [NAME...]
# Runs the named benchmarks, or all, each in a new VM on each kernel; those that need no module run
# once, on this machine. Prints their tables, and writes every sample to build/bench/results.json,
# with a chart of each beside it. Fails if a benchmark cannot be measured; a missed target is only
# reported. It builds nothing: `make bench` does.

# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

program=$checkout/build/host/tests/qufs-bench
output=$checkout/build/bench
[[ ${1-} != -* ]] || usage
[[ -x $program ]] || die "$program is not built; run: make bench"

declare -A machines
all=()
while read -r name machine; do
    machines[$name]=$machine
    all+=("$name")
done < <("$program" --list)

(($# > 0)) || set -- "${all[@]}"
for name; do
    [[ $name && ${machines[$name]-} ]] || die "unknown benchmark '$name'; valid: ${all[*]}"
done

mkdir -p "$output"
rm -f "$output/results.json"
results=() failed=()

# measure NAME PLACE [COMMAND...]: the command is the one that runs the program there.
measure() {
    local name=$1 place=$2 result=$output/$1-$2.json
    shift 2
    rm -f "$result"
    if "$@" "$program" "$name" "$result"; then
        results+=("$result")
        jq --raw-output --from-file "$checkout/scripts/chart.jq" "$result" >"${result%.json}.svg"
    else
        failed+=("$name on $place;")
    fi
}

# In a subshell, so that the lack of sudo fails only one benchmark.
try_as_root() (as_root "$@")

for name; do
    case ${machines[$name]} in
    host) measure "$name" host ;;
    host-root) measure "$name" host try_as_root ;;
    *)
        options=(--cpus "${machines[$name]}")
        [[ ${machines[$name]} != icount ]] || options=(--icount)
        for kernel in ${KERNELS:-6.1 6.12}; do
            measure "$name" "$kernel" \
                "$checkout/scripts/vm" --kernel "$kernel" --load --share "$output" "${options[@]}"
        done
        ;;
    esac
done

jq --slurp \
    --arg commit "$(git -C "$checkout" describe --always --dirty 2>/dev/null)" \
    --arg cpu "$(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo)" \
    --arg qemu "$(qemu-system-x86_64 --version | sed -n 1p)" \
    --arg load "$(cut -d ' ' -f 2 /proc/loadavg)" --argjson cores "$(nproc)" \
    --argjson kvm "$(kvm_works "$("$checkout/scripts/prepare-kernel" 6.1)/vmlinuz" && echo true || echo false)" \
    '{schema: 1, $commit, host: {$cpu, $cores, load: ($load | tonumber), $qemu, $kvm}, results: .}' \
    "${results[@]}" </dev/null >"$output/results.json"

echo
jq --raw-output '
    [.results[].tables[].rows[].targets[]] | group_by(.kind) | reverse[] |
    "\(map(select(.met)) | length) of \(length) \(.[0].kind)s met"' "$output/results.json"
echo "Samples: $output/results.json"
((${#failed[@]} == 0)) || die "could not measure ${failed[*]} see above"
