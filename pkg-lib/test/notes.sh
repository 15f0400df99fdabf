#!/bin/sh
# Runs the compiler's command that is given, and puts the notes that gcov needs into its output. So they
# travel with the code, through archives and links. Each is a line with its name, and one of base64.
output='' previous='' section=.odin.notes.program
for word; do
    [ "$previous" != -o ] || [ -n "$output" ] || output=$word
    [ "$word" != -c ] || section=.odin.notes
    previous=$word
done
# Without a seed, gcc stamps the notes with the time.
case $("$1" --version 2>&1) in
*'Free Software Foundation'*) set -- "$@" -fprofile-abs-path "-frandom-seed=${output##*/}" ;;
esac
"$@" || exit

for notes in "${output%.*}"*.gcno; do
    [ -f "$notes" ] || exit 0
    printf '%s\n' "${notes##*/}" "$(base64 <"$notes" | tr -d '\n')" >>"$output.notes"
    rm "$notes"
done
objcopy --add-section "$section=$output.notes" "$output" && rm "$output.notes"
