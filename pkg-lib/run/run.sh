#!/bin/sh
# Arguments: the directory, the :names and the :ls of +cmd, and the directory's :err.
. "${0%/*}/common.sh"

[ ! -s "$4" ] || fail "$(cat "$4")"
[ -d "$1" ] || give_up ":run needs a directory to run in, and $1 is not one"
[ -n "$2" ] || fail ":run needs a command: add +cmd"
{
    printf '#!/bin/sh\ncd %s || exit\n' "$(quote "$1")"
    VALUES=$3 awk -f "${0%/*}/command.awk" <"$2"
} >run
chmod +x run
