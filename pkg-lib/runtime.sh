#!/bin/sh
# Prints, as strings for a list, the libraries that a compiler adds to a link beyond those of C.
# Arguments: the compiler and its flags.
. "${0%/*}/common.sh"

plan=$("$@" -### -o /dev/null /dev/null 2>&1) || die "$plan"
printf '%s\n' "$plan" | tr -d '"' | awk -f "${0%/*}/names.awk" -f "${0%/*}/runtime.awk"
