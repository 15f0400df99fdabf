#!/bin/sh
# Arguments: the :dvi, the file to write, -sDIRECTORY for +texsearch, and -fFLAG for +dvips_flags.
. "${0%/*}/common.sh"
. "${0%/*}/workplace.sh"
dvi=$1 result=$2
shift 2

search .
for option; do
    shift
    case $option in
    -s*) search "${option#-s}" ;;
    -f*) set -- "$@" "${option#-f}" ;;
    esac
done
export_paths

dvips -q "$@" -f <"$dvi" >"$result"
