#!/bin/sh
# Makes :co or :log, whichever the first argument names.
. "${0%/*}/common.sh"
result=$1 archive=$2 revision=$3 date=$4 state=$5 who=$6

if [ "$(od -An -N1 -tu1 "$archive" | tr -d ' ')" = 1 ]; then
    [ -z "$state$who" ] || fail "SCCS cannot choose a revision by +state or +who"
    # Both systems know an archive by its name, which a derived file has lost.
    case ${archive##*/} in
    s.*) ;;
    *) cp "$archive" s.file && archive=$PWD/s.file ;;
    esac
    case $result in
    co) set -- get -p -s ${revision:+"-r$revision"} ${date:+"-c$date"} ;;
    log) set -- prs -e ${revision:+"-r$revision"} ${date:+"-c$date"} ;;
    esac
    is_installed "$1" || set -- sccs "$@"
else
    case $archive in
    *,v) ;;
    *) cp "$archive" file,v && archive=$PWD/file,v ;;
    esac
    case $result in
    co) set -- co -q -p ${date:+"-d$date"} ;;
    log) set -- rlog ${date:+"-d<=$date"} ;;
    esac
    set -- "$@" ${revision:+"-r$revision"} ${state:+"-s$state"} ${who:+"-w$who"}
fi

attempt "$@" "$archive" >"$result"
[ ! -x "$archive" ] || [ "$result" = log ] || chmod +x "$result"
