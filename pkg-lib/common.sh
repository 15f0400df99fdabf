# shellcheck shell=sh
# What the scripts of the standard packages share. All start by reading this.

# Flags are split at blanks, but are never patterns.
set -fu

# Names are bytes, whatever the user's locale.
awk() { LC_ALL=C command awk "$@"; }
sed() { LC_ALL=C command sed "$@"; }
grep() { LC_ALL=C command grep "$@"; }

# Ends an EXEC tool with an error that its inputs explain, and which is remembered.
fail() {
    printf '%s\n' "$*" >>ERRORS
    exit 0
}

# Ends an EXEC tool with a fault that may pass, and which is not remembered.
give_up() {
    printf '%s\n' "$*" >>ERRORS
    exit 1
}

# Ends an observed tool with an error.
die() {
    printf '%s\n' "$*" >&2
    exit 1
}

is_installed() {
    command -v -- "$1" >/dev/null 2>&1
}

# Runs a command for an EXEC tool. Its standard error becomes warnings or, if it fails, errors.
attempt() {
    is_installed "$1" || give_up "cannot find the program \`$1\`"
    "$@" 2>MESSAGES
    status=$?
    if [ "$status" -eq 0 ]; then
        cat MESSAGES >>WARNINGS
        return
    fi
    cat MESSAGES >>ERRORS
    [ "$status" -lt 126 ] || give_up "$1 was stopped, or could not be started (status $status)"
    fail "$1 failed with status $status"
}

# Prints the file of a :cat or :ls parameter, which is the empty string if the parameter is absent.
values() {
    [ -z "$1" ] || cat "$1"
}

# Prints its argument as one word of shell code.
quote() {
    printf '%s\n' "$1" | sed "s/'/'\\\\''/g; 1s/^/'/; \$s/\$/'/"
}

# Prints each line of its input as a string for a list. The package must have names.awk.
strings_of_lines() {
    awk "$(cat "${0%/*}/names.awk")"'{ print as_string($0) }'
}
