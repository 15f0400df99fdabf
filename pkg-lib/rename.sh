# shellcheck shell=sh
# +yaccid, for yacc and lex.

# Copies the file $2, if there is one, to $3, with $1 for each yy that starts a name.
rename_symbols() {
    [ -f "$2" ] || return 0
    case $1 in
    '') mv "$2" "$3" ;;
    [0-9]* | *[!A-Za-z0-9_]*) fail "+yaccid must be the start of a C name, not \`$1\`" ;;
    *) sed -E "/^#[[:space:]]*(line|include)/!s/(^|[^A-Za-z0-9_])yy/\\1$1/g" "$2" >"$3" ;;
    esac
}
