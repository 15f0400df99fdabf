#!/bin/sh
# Arguments: the :name of the index, and the :names, the :id and the modules of the model's Fortran sources.
. "${0%/*}/common.sh"

MODEL=$1 NAMES=$2 IDS=$3 awk -f "${0%/*}/names.awk" -f "${0%/*}/index.awk" <"$4" >model.index
