#!/bin/sh
# The two steps to :libraries. Arguments: `search` or `found`, the :names of +lib, the :names of
# +lib_sp or of the files that were found, the directory of the source, and $ODIN_LIB_SP.
. "${0%/*}/common.sh"

system="/lib /usr/lib"
if [ "$1" = search ] && is_installed gcc; then
    system="$system $(LC_ALL=C gcc -print-search-dirs | sed -n 's/^libraries: =//p')"
fi
STEP=$1 LIBRARIES=$2 NAMES=$3 HOME_DIRECTORY=$4 SYSTEM_PATH="$5 $system" \
    awk -f "${0%/*}/names.awk" -f "${0%/*}/libraries.awk" >"code.$1"
