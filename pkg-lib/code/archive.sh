#!/bin/sh
# Arguments: the :ls of the objects, and $ODIN_RANLIB.
. "${0%/*}/common.sh"
objects=$1 ranlib=$2

set --
while IFS= read -r object; do
    case $object in
    /*.o) ;;
    *) fail "an archive holds only object code, not $object" ;;
    esac
    # A member has its file's name, so one.c.ID.o goes in as one.o. Two may be named alike.
    name=${object##*/}
    if [ "${object%/*}" = "$ODINCACHE/FILES" ]; then
        name=${name%.[0-9]*.o}
        mkdir $# && ln -s "$object" "$#/${name%.*}.o" || exit
        object=$#/${name%.*}.o
    fi
    set -- "$@" "$object"
done <"$objects"

attempt ar qcD a "$@"
# shellcheck disable=SC2086 # It may have flags.
[ -z "$ranlib" ] || attempt $ranlib a
