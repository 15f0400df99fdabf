#!/bin/sh
# Arguments: the file, its :label, +other, and its :label.
. "${0%/*}/common.sh"

case $3 in
/*) ;;
*) fail ":diff needs a file to compare with: add +other=(FILE)" ;;
esac
diff -L "$(cat "$2")" -L "$(cat "$4")" "$1" "$3" >"diff" 2>ERRORS
[ $? -le 2 ]
