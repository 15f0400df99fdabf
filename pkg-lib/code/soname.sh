#!/bin/sh
# Arguments: the :label of what goes into the library, such as geo.c.sm.so.model, and +soname.
. "${0%/*}/common.sh"

name=$2
if [ -z "$name" ]; then
    name=$(sed -E 's/\.so\.[a-z]+$//; s/\.(sm|SM)$//; s/\.[A-Za-z][A-Za-z0-9+]{0,2}$//' "$1")
    name=lib${name#lib}.so
fi
case $name in
' ' | */*) fail "+soname takes the name of a file, such as libgeo.so.1" ;;
esac
printf '%s\n' "$name" | strings_of_lines >so.name
