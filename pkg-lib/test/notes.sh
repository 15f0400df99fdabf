#!/bin/sh
# Runs the compiler's command that is given, and puts the notes that gcov needs into its output. So they
# travel with the code, through archives and links. Each is a line with its name, and one of base64.
output='' previous='' section=.odin.notes.program
for word; do
    shift
    if [ "$previous" = -o ] && [ -z "$output" ]; then
        output=$word word=$word.d/${word##*/}
    fi
    [ "$word" != -c ] || section=.odin.notes
    set -- "$@" "$word"
    previous=$word
done
[ -n "$output" ] || exec "$@"

# Without a seed, gcc stamps the notes with the time.
case $("$1" --version 2>&1) in
*'Free Software Foundation'*) set -- "$@" -fprofile-abs-path "-frandom-seed=${output##*/}" ;;
esac

folder=$output.d draft=$output.d/${output##*/}
mkdir "$folder" || exit
trap 'rm -r "$folder"' EXIT
"$@" || exit

for notes in "$folder"/*.gcno; do
    [ ! -f "$notes" ] || printf '%s\n' "${notes##*/}" "$(base64 <"$notes" | tr -d '\n')"
done >"$draft.notes"
if [ -s "$draft.notes" ]; then
    objcopy --add-section "$section=$draft.notes" "$draft" || exit
fi
mv "$draft" "$output"
