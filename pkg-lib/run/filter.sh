#!/bin/sh
# Arguments: the input, and the :names and the :ls of +cmd.
. "${0%/*}/common.sh"
input=$1

[ ! -d "$input" ] || input=/dev/null
if [ -n "$2" ]; then
    VALUES=$3 awk -f "${0%/*}/command.awk" <"$2" >COMMAND
else
    echo cat >COMMAND
fi

mkdir output || exit
(cd output && exec /bin/sh ../COMMAND) <"$input" >stdout 2>WARNINGS
status=$?
case $status in
0) exit 0 ;;
# Somebody has stopped it, which says nothing of the next time.
129 | 130 | 137 | 143) give_up "the command was stopped by signal $((status - 128))" ;;
esac
mv WARNINGS ERRORS
fail "the command failed with status $status: $(cat COMMAND)"
