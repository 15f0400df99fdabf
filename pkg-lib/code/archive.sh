#!/bin/sh
# Arguments: the :ls of the objects, and $ODIN_RANLIB.
. "${0%/*}/common.sh"
objects=$1 ranlib=$2

set --
while IFS= read -r object; do
    case $object in
    /*.o) set -- "$@" "$object" ;;
    *) fail "an archive holds only object code, not $object" ;;
    esac
done <"$objects"

attempt ar qcD a "$@"
# shellcheck disable=SC2086 # It may have flags.
[ -z "$ranlib" ] || attempt $ranlib a
