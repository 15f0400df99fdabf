#!/bin/sh
# Names a source's target in the index of its model. Arguments: the index, and the source's :id.
. "${0%/*}/common.sh"

[ -n "$1" ] || fail "only a source in a system model has a place in an index"
read -r _ index <"$1"
read -r id <"$2"
printf '(%s)%%%s\n' "$index" "$id" >f77.entry
