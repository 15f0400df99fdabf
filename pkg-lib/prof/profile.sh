#!/bin/sh
. "${0%/*}/common.sh"
program=$1 traces=$2 default=$3 flags=$(values "$4")

set --
if [ -z "$traces" ]; then
    [ -f "$default" ] || fail "there is no $default: run a program built with +prof, or add +prof_data"
    set -- "$default"
fi
while IFS= read -r trace; do
    case $trace in
    /*) set -- "$@" "$trace" ;;
    *) fail "+prof_data takes files, as in +prof_data=($trace)" ;;
    esac
done <"${traces:-/dev/null}"

# shellcheck disable=SC2086
attempt gprof $flags "$program" "$@" >profile
