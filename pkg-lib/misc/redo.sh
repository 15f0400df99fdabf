#!/bin/sh
# Writes a script of Odin commands. Arguments: the utility to call, and the :name of its object.
. "${0%/*}/common.sh"

printf '%s !:%s\n' "$(cat "$2")" "$1" >"$1"
