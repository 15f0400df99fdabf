#!/bin/sh
# Arguments: the file, which may be absent, and +default.
. "${0%/*}/common.sh"

for file in "$1" "$2"; do
    if [ -f "$file" ]; then
        exec cp "$file" boot
    fi
done
[ -n "$2" ] || fail "there is no $1, and no +default"
fail "there is no $1, and no $2"
