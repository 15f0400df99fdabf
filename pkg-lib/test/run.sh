#!/bin/sh
# Arguments: the file for the output, a directory for the counts of +coverage, any of -tSECONDS and
# -nFILE, and after `--` the program and its own arguments.
output=$1 counts=$2/counts limit='' needs=''
shift 2
while [ "$1" != -- ]; do
    case $1 in
    -t*) limit=${1#-t} ;;
    -n*) needs="$needs${1#-n}
" ;;
    esac
    shift
done
case $2 in
*/*) program=$2 ;;
*) program=./$2 ;;
esac
shift 2
if [ -d "$program" ] || [ ! -x "$program" ]; then
    echo "a test is a program, a source or a model, and ${program#./} is none of these"
    exit 1
fi

GCOV_PREFIX=$counts GCOV_PREFIX_STRIP=999 \
    ${limit:+timeout --foreground --kill-after=5 "$limit"} "$program" "$@" >"$output" 2>&1
status=$?

if [ "$status" -ne 0 ]; then
    cat "$output"
    [ -z "$(tail -c 1 "$output")" ] || echo
    if [ -n "$limit" ] && [ "$status" -eq 124 ]; then
        echo "the test was stopped after $limit seconds"
    elif [ "$status" -gt 128 ] && signal=$(kill -l "$status" 2>/dev/null); then
        echo "the test died of SIG$signal"
    else
        echo "the test failed with status $status"
    fi
    exit 1
fi

for file in "$counts"/*.gcda; do
    [ -e "$file" ] || exit 0
done
{ printf '%s\n' "$program" "$@" && printf %s "$needs"; } | "${0%/*}/counts.sh" "$counts" >>"$output"
