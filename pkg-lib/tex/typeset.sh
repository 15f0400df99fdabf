#!/bin/sh
# Arguments: dvi or pdf, the file to write, the document, its :label, and then any of
#   -tPROGRAM +tex     -rFILE +texroot         -iFLAG +index_flags
#   -lPROGRAM +latex   -sDIRECTORY +texsearch  -kDIRECTORY where to keep the log and its like
. "${0%/*}/common.sh"
. "${0%/*}/workplace.sh"
format=$1 result=$2 document=$3 label=$(cat "$4")
shift 4

MOST_RUNS=10

dialect='' program='' main='' index_flags='' keep=''
[ ! -d "$document" ] || search "$document"
search .
for option; do
    value=${option#-?}
    case $option in
    -t*) dialect=tex program=$value ;;
    -l*) dialect=latex program=$value ;;
    -r*) main=$value ;;
    -s*) search "$value" ;;
    -i*) index_flags="$index_flags $value" ;;
    -k*) keep=$value ;;
    esac
done
export_paths

job=${label%.tex*}
job=${job%.tex*}
if [ -n "$main" ]; then
    job=${main##*/}
    job=${job%.tex}
    main=${main%.tex}.tex
    [ ! -f "$document/$main" ] || main=$document/$main
elif [ -d "$document" ]; then
    main=$document/$job.tex
else
    main=$document
fi
[ -f "$main" ] || die "the document has no ${main##*/}; +texroot names its main file"

if [ -z "$dialect" ]; then
    dialect=tex
    ! grep -Eq '^[^%]*\\(document(class|style)|begin *\{document\})' <"$main" || dialect=latex
fi
if [ -z "$program" ]; then
    program=$dialect
    [ "$format" = dvi ] || program=pdf$dialect
fi
is_installed "$program" || die "cannot find the program \`$program\`"

case $job in
'' | [-.]* | *[!A-Za-z0-9._-]*) job=document ;;
esac
case $main in
-* | *[!A-Za-z0-9/._-]*) make_link "$main" "-$job.tex" && main=$link ;;
esac
base=$work/$job

run_tex() {
    "$program" -interaction=nonstopmode -halt-on-error -file-line-error -no-shell-escape \
        -output-directory="$work" -jobname="$job" "$main" >"$work/said" 2>&1 </dev/null && return
    # \include{part/one} writes part/one.aux, and TeX makes no directory.
    folder=$(sed -n "s|.*I can't write on file \`\\([A-Za-z0-9_][A-Za-z0-9_/-]*\\)/[^/]*'.*|\\1|p" "$work/said")
    if [ -n "$folder" ] && [ ! -d "$work/$folder" ] && mkdir -p "$work/$folder"; then
        run_tex
        return
    fi
    errors=$(sed -En '/^(!|[^ ]+:[0-9]+:) /,$p' "$work/said")
    die "${errors:-$(cat "$work/said")}"
}

run_bibtex() {
    grep -qs '^\\bibdata' "$base.aux" || return 0
    bibtex -terse "$base" >"$work/bibtex.said" 2>&1 && return
    # A document may have a bibliography, and cite nothing yet.
    grep -q 'I found no \\citation' "$work/bibtex.said" || die "$(cat "$work/bibtex.said")"
    rm -f "$base.bbl"
}

run_makeindex() {
    [ -f "$base.idx" ] || return 0
    # shellcheck disable=SC2086
    makeindex $index_flags "$base.idx" >"$work/said" 2>&1 || die "$(cat "$work/said")"
}

# A checksum of all that the next run could read. It moves away, since find opens its directory.
state() (
    cd "$work" && find . -type f ! -name '*said' ! -name '*.[ib]lg' ! -name "$job.log" \
        ! -name "$job.dvi" ! -name "$job.pdf" -exec cksum {} + | sort
)

runs=0 before=''
while run_tex && run_bibtex && run_makeindex && after=$(state) && [ "$after" != "$before" ]; do
    before=$after runs=$((runs + 1))
    [ "$runs" -lt "$MOST_RUNS" ] || die "the references still change after $MOST_RUNS runs of $program"
done

[ -f "$base.$format" ] || die "$program wrote no $format file: the document may have no pages"
cat "$base.$format" >"$result" || exit
for suffix in log bbl ind ilg; do
    [ -z "$keep" ] || [ ! -f "$base.$suffix" ] || cat "$base.$suffix" >"$keep/$suffix"
done
[ ! -f "$work/bibtex.said" ] || cat "$work/bibtex.said" >&2
grep -E '^((La|pdf)TeX( Font)?|Package [^ ]+|Class [^ ]+) [Ww]arning|^Overfull ' "$base.log" >&2
exit 0
