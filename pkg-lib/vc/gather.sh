#!/bin/sh
# Arguments: the :labels of the sources that were found, and the :ls of them when checked out.
. "${0%/*}/common.sh"

mkdir vw.dir || exit
while IFS= read -r name && IFS= read -r file <&3; do
    case $name in
    s.*) name=${name#s.} ;;
    *,v) name=${name%,v} ;;
    esac
    [ ! -e "vw.dir/$name" ] || fail "two sources are named $name"
    attempt cp "$file" "vw.dir/$name"
done <"$1" 3<"$2"
