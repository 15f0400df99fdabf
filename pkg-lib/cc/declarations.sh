#!/bin/sh
# Argument: the C source.
. "${0%/*}/common.sh"

awk -f "${0%/*}/declarations.awk" <"$1" >c.h
