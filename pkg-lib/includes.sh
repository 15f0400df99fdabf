#!/bin/sh
# Writes, for :view, where each file that a source includes may be.
# Arguments: the output's name, c or roff, the source, its directory, the :names of the search
# path, the system's directories, the :ls of prefixes to ignore, and a pattern to ignore.
. "${0%/*}/common.sh"

LANGUAGE=$2 HOME_DIRECTORY=$4 SEARCH_PATH=$5 SYSTEM_PATH=$6 PREFIXES=$7 PATTERN=$8 \
    awk -f "${0%/*}/names.awk" -f "${0%/*}/includes.awk" <"$3" >"$1" 2>ERRORS
exit 0
