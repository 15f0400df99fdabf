#!/bin/sh
# Prints a record for each line that has code: a mark, how often it ran, its number and its source.
# Argument: the directory of a run's counts. Standard input names the files that may have run.
counts=$1

# Takes out of a program or a library the notes that notes.sh has put there.
unpack() {
    for section in .odin.notes .odin.notes.program; do
        : >"$counts/notes"
        objcopy --dump-section "$section=$counts/notes" "$1" "$counts/copy" 2>/dev/null
        while IFS= read -r name && IFS= read -r text; do
            printf '%s\n' "$text" | base64 -d >"$counts/${name##*/}"
        done <"$counts/notes"
    done
}

while IFS= read -r file; do
    case $file in
    /*) ;;
    *) file=./$file ;;
    esac
    [ -f "$file" ] || continue
    unpack "$file"
    loader=$(LC_ALL=C readelf -lW "$file" 2>/dev/null | sed -n 's/.*interpreter: \(.*\)]$/\1/p')
    [ -n "$loader" ] || continue
    "$loader" --list "$file" 2>/dev/null | LC_ALL=C sed -n 's/.* => \(.*\) (0x[0-9a-f]*)$/\1/p' |
        while IFS= read -r library; do unpack "$library"; done
done

echo
for data in "$counts"/*.gcda; do
    [ -f "${data%.gcda}.gcno" ] || continue
    # shellcheck disable=SC2086 # It may be two words, as `llvm-cov gcov` is.
    LC_ALL=C ${GCOV:-gcov} --stdout "$data" >"$counts/listing" || exit
    LC_ALL=C awk -f "${0%/*}/counts.awk" <"$counts/listing"
done
