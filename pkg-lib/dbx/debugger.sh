#!/bin/sh
# Writes a script that starts the debugger.
. "${0%/*}/common.sh"
program=$1 home=$2 core=$3 gnu=$4

case $core in
'' | /*) ;;
' ') core=$home/core ;;
*) core=$home/$core ;;
esac
files="$(quote "$program")${core:+ $(quote "$core")}"
{
    echo '#!/bin/sh'
    [ -n "$gnu" ] || printf 'command -v dbx >/dev/null && exec dbx %s\n' "$files"
    printf 'exec gdb -q %s\n' "$files"
} >dbx
chmod +x dbx
