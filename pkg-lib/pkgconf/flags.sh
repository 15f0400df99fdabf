#!/bin/sh
# Arguments: the file to write, --cflags or --libs, and the packages.
. "${0%/*}/common.sh"
output=$1 kind=$2
shift 2

flags=$("${PKG_CONFIG:-pkg-config}" --print-errors "$kind" -- "$@") || exit 1
printf '%s\n' "$flags" | awk -f "${0%/*}/names.awk" -f "${0%/*}/flags.awk" >"$output"
