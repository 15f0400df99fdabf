#!/bin/sh
# Lists the modules that a source defines and uses.
# Arguments: the source, the compiler's directory or -, the compiler, and the flags of a compile.
. "${0%/*}/common.sh"
source=$1 folder=$2 compiler=$3
shift 3

case $source in
*.[fF] | *.for | *.FOR | *.ftn | *.FTN | *.fpp | *.FPP) form=fixed ;;
*) form=free ;;
esac
case $source in
*.F | *.F[0-9][0-9] | *.FOR | *.FTN | *.fpp | *.FPP) preprocess=yes ;;
*) preprocess= ;;
esac

# INCLUDE lines are sought beside the source, and then along -I.
case $source in
*/*) search_path=${source%/*} ;;
*) search_path=. ;;
esac
output='' previous='' openmp='' width=72
for flag; do
    shift
    case $previous$flag in
    -o) previous=-o && continue ;;
    -I) previous=-I && continue ;;
    -I*) flag=$previous$flag && search_path="$search_path
${flag#-I}" ;;
    -cpp) preprocess=yes ;;
    -nocpp) preprocess= ;;
    -ffree-form) form=free ;;
    -ffixed-form) form=fixed ;;
    -ffixed-line-length-*) width=${flag##*-} ;;
    -fopenmp) openmp=yes ;;
    esac
    if [ "$previous" = -o ] && [ -z "$output" ]; then
        output=$flag
    elif [ "$previous" != -o ]; then
        set -- "$@" "$flag"
    fi
    previous=
done

text=$source
if [ -n "$preprocess" ]; then
    if [ "$folder" != - ]; then
        compiler=$folder/$compiler
    elif [ "$compiler" = f77 ] && ! is_installed f77; then
        compiler=gfortran
    fi
    text=$output.i
    "$compiler" "$@" -cpp -w -E "$source" >"$text" || exit
fi

FORM=$form WIDTH=$width OPENMP=$openmp SEARCH_PATH=$search_path \
    awk -f "${0%/*}/scan.awk" <"$text" >"$output"
