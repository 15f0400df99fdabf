#!/bin/sh
. "${0%/*}/common.sh"
. "${0%/*}/rename.sh"
grammar=$1 prefix=$2 conflict_ok=$3 program=$4 gnu=$5 default=$6 flags="$(values "$7") $8"

[ -z "$gnu" ] || default='bison -y'
# shellcheck disable=SC2086 # A command's words are split; the path of a program is not.
case $program in
/*) set -- "$program" ;;
*[!\ ]*) set -- $program ;;
*) set -- $default ;;
esac

# Conflicts are known by their English message.
export LC_ALL=C
# shellcheck disable=SC2086
attempt "$@" $flags "$grammar"

if [ -z "$conflict_ok" ] && grep -Eq '[0-9] (shift|reduce)/reduce' WARNINGS; then
    mv WARNINGS ERRORS
    fail "+conflict_ok accepts conflicts, and +conflict_ok :yacc.log shows them"
fi

# Without -y, bison names its files after the grammar.
set +f
for file in ./*.tab.c; do rename_symbols "$prefix" "$file" c; done
for file in ./*.tab.h; do rename_symbols "$prefix" "$file" h; done
for file in ./*.output; do [ ! -f "$file" ] || mv "$file" yacc.log; done
