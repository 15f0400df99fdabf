#!/bin/sh
# Runs one step on a worker, if the worker proves to be like the machine that sent it.
# It starts at the root of the job's files. What it finds wrong goes into .odin/verdict.

refuse() {
    echo "$1" >.odin/verdict
    exit 1
}

# Most workers put the job's files in some folder. Then that has to become the root.
if [ "$(pwd -P)" != / ]; then
    unshare -rm true 2>/dev/null || refuse root
    # shellcheck disable=SC2016
    exec unshare -rm sh -c '
        for folder in bin etc/alternatives lib lib32 lib64 libx32 sbin usr dev proc; do
            [ ! -e "/$folder" ] || { mkdir -p "$folder" && mount --rbind "/$folder" "$folder"; } || exit
        done
        exec chroot . /bin/sh /.odin/worker.sh'
fi

# shellcheck source=/dev/null
. /.odin/step.sh

same_programs 2>/dev/null || refuse programs
same_files 2>/dev/null || refuse files
same_locale 2>/dev/null || echo locale >.odin/verdict

before=$(other_files)
(run_step) || exit
[ "$(other_files)" = "$before" ] || refuse outputs
