#!/bin/sh
. "${0%/*}/common.sh"
file=$1 label=$(cat "$2") home=$3 to_file=$4 to_directory=$5 program=$6

[ -n "$to_file$to_directory" ] || fail ":rcp needs +f_dest or +d_dest"
for destination in "$to_file" "${to_directory:+$to_directory/$label}"; do
    # A colon before the first slash ends the name of a host.
    case ${destination%%/*} in
    '') [ -n "$destination" ] || continue ;;
    *:*) ;;
    *) destination=$home/$destination ;;
    esac
    # shellcheck disable=SC2086 # It may have flags.
    $program -- "$file" "$destination" 2>ERRORS || give_up "cannot copy to $destination"
    cat ERRORS >>WARNINGS
    rm ERRORS
done
