#!/bin/sh
# Arguments: the :names of the sources that were found, and the model's :operation_names.
. "${0%/*}/common.sh"

paste -d ' ' "$1" "$2" >vw.model
