#!/bin/sh
# Argument: the C source.
. "${0%/*}/common.sh"

attempt indent -npro -st <"$1" >fmt
