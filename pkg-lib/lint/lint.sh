#!/bin/sh
# Arguments: lint or ln, the file to write, and then any of
#   -pWORD  the checker    -cFILE  a source         -rFILE  the report on one source
#   -fFLAG  a flag for it  -lFILE  a lint library   -xFILE  patterns for messages to leave out
#   -1FLAG  what makes a classic lint write a library
. "${0%/*}/common.sh"
result=$1 output=$2
shift 2

work=$(mktemp -d) || exit
trap 'rm -rf "$work"' EXIT
: >"$work/reports"
: >"$work/patterns"

checker='' pass1='' libraries=0
for option; do
    shift
    value=${option#-?}
    case $option in
    -p*) checker="$checker $value" ;;
    -1*) pass1="$pass1 $value" ;;
    -r*) cat "$value" >>"$work/reports" ;;
    -x*) grep . "$value" >>"$work/patterns" ;;
    -f*) set -- "$@" "$value" ;;
    -c+*) set -- "$@" "./$value" ;;
    -c*) set -- "$@" "$value" ;;
    -l*)
        libraries=$((libraries + 1))
        case $checker in
        *splint*)
            [ "$libraries" -eq 1 ] || die "splint takes only one +ln"
            cp "$value" "$work/loaded.lcd" && set -- "$@" -load "$work/loaded.lcd"
            ;;
        *) set -- "$@" "$value" ;;
        esac
        ;;
    esac
done

case $checker:$result in
*splint*:lint) set -- -nof +quiet -hints -showfunc -linelen 9999 "$@" ;;
*splint*:ln) set -- -nof +quiet -linelen 9999 -dump "$work/library.lcd" "$@" ;;
*:ln)
    # shellcheck disable=SC2086
    set -- $pass1 -o "$work/library.lcd" "$@"
    ;;
esac

# shellcheck disable=SC2086 # It may have flags.
$checker "$@" >"$work/said" 2>&1
# Findings are the report. A file that cannot be read to its end is an error.
if [ $? -ge 126 ] || grep -Eq 'Cannot continue|Fatal error|Cannot open file' "$work/said"; then
    die "$(cat "$work/said")"
fi

if [ "$result" = ln ]; then
    [ -f "$work/library.lcd" ] || die "$(cat "$work/said")"
    cat "$work/library.lcd" >"$output"
else
    cat "$work/reports" "$work/said" | PATTERNS=$work/patterns awk -f "${0%/*}/sift.awk" >"$output"
fi
