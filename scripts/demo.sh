#!/bin/bash
# SPDX-License-Identifier: GPL-2.0-only
# The guest side of `make demo`: mounts qufs over a populated ext4 directory and shows what it does.
# Each command is printed, then run, and the demo fails unless its output is the one given here.
set -euo pipefail

if [[ ! -v QUFS_DISK || $HOSTNAME != qufs-guest ]]; then
    echo "This formats a disk and loads a module, so it runs only in the VM: use 'make demo'." >&2
    exit 2
fi

say() {
    printf '\n# %s\n' "$*"
}

# run USER COMMAND: prints the command and its output, and sets $output and $status.
run() {
    printf '%s$ %s\n' "$1" "$2"
    status=0
    output=$(setpriv --reuid "$1" --regid "$1" --init-groups sh -c "$2" 2>&1) || status=$?
    [[ -z $output ]] || printf '%s\n' "    ${output//$'\n'/$'\n    '}"
}

wrong() {
    printf '\nThe demo failed. That command exited with %s, and should have printed:\n%s\n' \
        "$status" "$1" >&2
    exit 1
}

# show USER COMMAND [LINE...]: it must succeed and print these lines, in which * matches anything.
show() {
    local expected
    expected=$(printf '%s\n' "${@:3}")
    run "$1" "$2"
    # shellcheck disable=SC2053
    [[ $status -eq 0 && $output == $expected ]] || wrong "$expected"
}

# refused USER COMMAND CAUSE: it must fail, with a message that ends in the cause.
refused() {
    run "$1" "$2"
    [[ $status -ne 0 && $output == *"$3" ]] || wrong "$3"
}

# A project that anyone may write: some of the system's headers, and its configuration.
populate() {
    mkfs.ext4 -q "$QUFS_DISK" 1G >/dev/null
    mkdir -p /srv/work /srv/sandbox /srv/trial
    mount "$QUFS_DISK" /srv/work
    cd /srv/work
    rmdir lost+found
    mkdir include config
    cp /usr/include/*.h include/
    cp /usr/share/common-licenses/GPL-2 license.txt
    gzip --keep license.txt
    printf '%s\n' 'DB_USER=shop' 'export DB_PASSWORD="correct horse battery staple"' >config/app.env
    printf '%s\n' 'database:' '  host: localhost' '  password: tr0ub4dor' >config/app.yaml
    chmod -R a+w .
    headers=$(cat include/*.h | cksum)
    cd /
    cp "$QUFS_MODULE" /tmp/qufs.ko
}

original=('DB_USER=shop' 'export DB_PASSWORD="correct horse battery staple"')
masked=('DB_USER=REDACTED' 'export DB_PASSWORD="REDACTED"')
populate

say "Mount qufs over an ext4 directory that is already in use, on Linux $(uname -r)."
show root 'insmod /tmp/qufs.ko'
show root 'mount -t qufs /srv/work /srv/work'
cd /srv/work
show guest 'ls' config include license.txt license.txt.gz
show guest 'cat include/*.h | cksum' "$headers"
show guest 'cat config/app.env' "${original[@]}"

say 'Every save is kept, with no set-up.'
show guest "echo 'Ship on Friday.' > plan.txt; sed -i s/Friday/Monday/ plan.txt; echo oops > plan.txt"
show guest 'qufs log plan.txt' 'version *' '1 * guest *' '2 * guest *' '3 * guest * current'
show guest 'qufs diff plan.txt 1 2 | tail -2' '-Ship on Friday.' '+Ship on Monday.'
show guest 'grep -l Monday plan.txt.quFile.versions/*' plan.txt.quFile.versions/2
show guest 'qufs restore plan.txt --version 2' 'plan.txt, version 2: 1 replaced'
show guest 'cat plan.txt' 'Ship on Monday.'

say 'Every delete can be undone.'
count=$(find include | wc -l)
show guest 'rm -rf include; ls' config license.txt license.txt.gz plan.txt
show root 'qufs undelete include' "include: $count created"
show guest 'cat include/*.h | cksum' "$headers"

say 'A snapshot copies nothing. Work in a clone of it, or roll back to it.'
show root 'qufs snapshot create . before' '*before*'
show root 'qufs clone . before /srv/trial' '*/srv/trial*'
show guest 'echo Never. > /srv/trial/plan.txt; cat /srv/trial/plan.txt plan.txt' Never. 'Ship on Monday.'
show root 'qufs clones delete /srv/trial' '*/srv/trial*'
show guest 'mv plan.txt lost.txt; qufs snapshot diff . before' '*plan.txt*lost.txt*'
show root 'qufs snapshot rollback . before >/dev/null; ls *.txt' license.txt plan.txt

say 'One rule makes the disk mend itself. Here a sector is overwritten behind the file system.'
show root "qufs rule add . '*.txt' protect && qufs sync" '*\*.txt*'
sector=$(($(debugfs -R 'bmap license.txt 1' "$QUFS_DISK" 2>/dev/null) * 8))
show root "dd if=/dev/urandom of=$QUFS_DISK seek=$sector count=1 oflag=direct status=none"
show root 'echo 3 > /proc/sys/vm/drop_caches'
show root "qufs who-owns --sector $sector" '*license.txt*'
show guest 'cmp license.txt /usr/share/common-licenses/GPL-2 && echo intact' intact
show root 'timeout 10 qufs events --recent | grep checksum' '*license.txt*repaired'
show root 'qufs scrub' 'scrub *finished' '*' 'still bad *0 blocks'

say 'A delete returns at once, and its space is freed in quiet batches. A leak can be erased for good.'
show guest 'echo hunter2 > leak; rm leak; qufs cat leak' hunter2
show root 'qufs forget leak' '*'
refused guest 'cat leak.quFile.versions/1' 'No such file or directory'
show root 'qufs reclaim >/dev/null; qufs status' '*health *ok*used for*'

say 'Two rules keep the secrets for one user.'
show root "qufs rule add . '*.env' redact trust-user=trusted" '*\*.env*'
show root "qufs rule add . '*.yaml' redact trust-user=trusted keys=password" '*\*.yaml*'
show trusted 'cat config/app.env' "${original[@]}"
show guest 'cat config/app.env' "${masked[@]}"
show guest 'cat config/app.yaml' 'database:' '  host: localhost' '  password: "REDACTED"'
show root 'qufs explain config/app.env --user guest' '*redact*not trusted*'

say 'Both read one path at once, 1,000 times each. The kernel answers without asking the daemon.'
upcalls="qufs status --json | grep -o '\"upcalls\": *[0-9]*'"
show root "$upcalls" '"upcalls":*'
warm=$output
reads='yes config/app.env | head -1000 | xargs cat | grep PASSWORD | uniq -c'
show trusted "$reads" "   1000 ${original[1]}" >/tmp/other-terminal &
show guest "$reads" "   1000 ${masked[1]}"
wait $! || { cat /tmp/other-terminal && exit 1; }
cat /tmp/other-terminal
show root "$upcalls" "$warm"
show root 'qufs stats | grep -e ^upcall -e ^resolve' 'upcalls *' 'upcall *' 'resolve *'

say 'There is no way around the rule, although the modes let anyone write.'
show guest 'grep PASSWORD config.quFile.raw/app.env' "${masked[1]}"
refused guest 'ln config/app.env mine.txt' 'Operation not permitted'
refused guest 'mv config/app.env mine.txt' 'Read-only file system'
refused guest 'rm config/app.env' 'Read-only file system'

say 'A change to the original shows at once.'
show trusted 'echo API_TOKEN=4f9a07c1 >> config/app.env'
show guest 'tail -1 config/app.env' 'API_TOKEN=REDACTED'

say 'Old versions are redacted too.'
show guest 'qufs cat config/app.env --version 1' "${masked[@]}"

say 'For a tool that should see no secrets, whoever runs it, bind-mount the redacted view.'
show root 'mount --bind .quFile.redacted /srv/sandbox'
show trusted 'grep -r PASSWORD /srv/sandbox/config' "/srv/sandbox/config/app.env:${masked[1]}"
show root 'umount /srv/sandbox'

say 'One file can have several stored forms. This one is compressed when the link is slow.'
show root "qufs wrap license.txt select license.txt license.txt.gz \\
        --set 'case=bandwidth<1M file=*.gz name={file}'" '*license.txt.quFile*'
show root 'qufs context . set bandwidth 100M | grep bandwidth' 'bandwidth *104857600 (overridden)'
show guest 'wc -c license*' "$(wc -c </usr/share/common-licenses/GPL-2) license.txt"
show root 'qufs context . set bandwidth 100K | grep bandwidth' 'bandwidth *102400 (overridden)'
show guest 'wc -c license*' "$(wc -c <license.txt.quFile/license.txt.gz) license.txt.gz"

say 'Walk away at any time: without qufs, everything is an ordinary file.'
cd /
show root 'umount /srv/work && rmmod qufs'
cd /srv/work
show root 'tail -1 config/app.env' 'API_TOKEN=4f9a07c1'
show root 'ls license.txt.quFile' license.txt license.txt.gz
show root 'cat include/*.h | cksum' "$headers"
show root 'qufs check .' '.: * versions; clean'
show root 'qufs export . /tmp/past --versions >/dev/null; cat /tmp/past/plan.txt/1' 'Ship on Friday.'
cd /
show root "umount /srv/work && e2fsck -fn $QUFS_DISK >/dev/null 2>&1 && echo clean" clean

say 'Every output was as expected.'
