#!/bin/sh
# Arguments: the document, and the file to write.
. "${0%/*}/common.sh"

soelim "$1" >"$2.whole" 2>"$2.messages"
status=$?
# Not every soelim fails when a file is missing.
if [ "$status" -ne 0 ] || [ -s "$2.messages" ]; then
    die "$(cat "$2.messages")"
fi
eqn -Tascii <"$2.whole" >"$2.set" || exit
# Its output suits every terminal, but would warn of any other than ascii.
sed '/^\.if .* \.tm warning: eqn should have been given/d' "$2.set" >"$2"
