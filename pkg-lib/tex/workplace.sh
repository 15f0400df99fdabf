# shellcheck shell=sh
# A directory to write in, and the search paths. The programs run beside the source, so that its
# relative names work. They are given only links with plain names, since TeX reads a name as code.

work=$(mktemp -d /tmp/odin-tex.XXXXXX) || exit
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM

search_path='' links=0

# Makes $link a plain name for the file or directory $1. It ends in $2.
make_link() {
    links=$((links + 1))
    link=$work/link$links${2-}
    case $1 in
    /*) ln -s "$1" "$link" ;;
    *) ln -s "$PWD/$1" "$link" ;;
    esac
}

search() {
    make_link "$1"
    search_path=$search_path$link:
}

export_paths() {
    export TEXINPUTS="$search_path${TEXINPUTS-}" BIBINPUTS="$search_path${BIBINPUTS-}"
    export BSTINPUTS="$search_path${BSTINPUTS-}" INDEXSTYLE="$search_path${INDEXSTYLE-}"
    export TEXMFOUTPUT="$work" max_print_line=1000
    # A search that ignores case lists the directory, and any new file there would cause a run.
    export texmf_casefold_search=0
}
