#!/bin/sh
# Writes, for :view, where some files or their archives may be. Arguments: the output's name, the
# files' names, their directory, the :names of +view_sp, $ODIN_VC_RCS and $ODIN_VC_SCCS.
. "${0%/*}/common.sh"

HOME_DIRECTORY=$3 SEARCH_PATH=$4 RCS=$5 SCCS=$6 \
    awk -f "${0%/*}/names.awk" -f "${0%/*}/search.awk" <"$2" >"$1"
