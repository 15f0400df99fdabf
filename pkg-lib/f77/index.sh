#!/bin/sh
# Arguments: the :name of a model, and the :names, the :id and the modules of its Fortran sources.
. "${0%/*}/common.sh"

MODEL=$1 NAMES=$2 IDS=$3 awk -f "${0%/*}/names.awk" -f "${0%/*}/index.awk" <"$4" >model.index
