#!/bin/sh
# Arguments: the directory, and the :names and the :ls of +cmd.
. "${0%/*}/common.sh"

[ -d "$1" ] || fail ":run needs a directory to run in, and $1 is not one"
[ -n "$2" ] || fail ":run needs a command: add +cmd"
{
    printf '#!/bin/sh\ncd %s || exit\n' "$(quote "$1")"
    VALUES=$3 awk -f "${0%/*}/command.awk" <"$2"
} >run
chmod +x run
