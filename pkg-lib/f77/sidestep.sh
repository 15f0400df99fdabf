#!/bin/sh
# Runs the compile that is given, when a module file from another build lies beside its source.
#
# gfortran seeks a module in its working directory, then beside the source, and only then along -I.
# So the compile runs in its -J directory, among copies of the modules that Odin has made.
start=$PWD
for word; do
    case $word in
    -J*) cd "${word#-J}" || exit ;;
    esac
done

previous='' notes='' copies=''
for word; do
    shift
    case $previous:$word in
    *:-I/*.mod_dir)
        for module in "${word#-I}"/*.mod "${word#-I}"/*.smod; do
            if [ -e "$module" ] && [ ! -e "${module##*/}" ]; then
                cat "$module" >"${module##*/}" || exit
                copies="$copies ${module##*/}"
            fi
        done
        ;;
    *:-I[!/]*) word=-I$start/${word#-I} ;;
    -[Ic]:[!/-]*) word=$start/$word ;;
    *:--coverage) notes=${0%/*}/notes.sh ;;
    esac
    set -- "$@" "$word"
    previous=$word
done

${notes:+"$notes"} "$@"
status=$?
# shellcheck disable=SC2086 # The names of modules hold no blanks.
rm -f $copies
exit "$status"
