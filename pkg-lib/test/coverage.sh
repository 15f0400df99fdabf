#!/bin/sh
# Arguments: the outputs of the tests, with the records of counts.sh, and the directory of the tests.
. "${0%/*}/common.sh"

grep -a '^odin-coverage ' "$1" | LC_ALL=C sort -t ' ' -k 4 -s | HOME_DIRECTORY=$2 awk -f "${0%/*}/coverage.awk" >test.table
[ -s coverage.info ] || fail "no test ran code that was compiled with +coverage"
