#!/bin/sh
. "${0%/*}/common.sh"
. "${0%/*}/rename.sh"
scanner=$1 prefix=$2 command="$3 $(values "$4")"

# shellcheck disable=SC2086 # The program and its flags.
attempt $command -t "$scanner" >lex.yy.c
rename_symbols "$prefix" lex.yy.c c
