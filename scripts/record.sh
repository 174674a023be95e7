# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=bash

# record VERDICT LOG PROGRAM NAME NOTE: appends to the outcomes in $results, and says so.
# VERDICT is passed, failed or skipped, and the test's output is in $results/LOG.log.
record() {
    local suite=${3##*/} note=${5//[$'\t\n']/ }
    suite=${suite%_test}
    printf '%s\t%s\t%s\t%s\t%s\n' "$1" "$2" "$suite" "$4" "$note" >>"${results:?}/outcomes"
    printf '%-7s %-8s %s: %s (%s)\n' "${1/failed/FAILED}" "${results##*/}" "$suite" "$4" "$note"
}
