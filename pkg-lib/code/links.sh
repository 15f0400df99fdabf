#!/bin/sh
# Arguments: a shared library, and the name that the directory of its links will have.
. "${0%/*}/common.sh"
library=$1 directory=${2##*/}

mkdir so.links && : >so.places || exit
is_installed objdump || give_up "cannot find the program \`objdump\`"
soname=$(objdump -p "$library" 2>/dev/null | sed -n 's/^ *SONAME  *//p')
case $soname in
'' | */*) exit 0 ;;
*.so.*) ln -s -- "$soname" "so.links/${soname%%.so.*}.so" ;;
esac
ln -s "$library" "so.links/$soname" || exit

# A program in the cache lies beside the directory, and another library in a directory of its own.
for place in "/$directory" "/../$directory" '' /../lib; do
    printf '%s\n' "--for-linker=-rpath=\$ORIGIN$place"
done | strings_of_lines >so.places
