# Adds up the records of counts.sh, which come sorted by source. It prints a table, and writes a tracefile.

BEGIN { printf "%6s %6s %6s  %s\n", "Lines", "Run", "Share", "Source, and the lines not run" }

{
    path = $0
    sub(/^[^ ]* [^ ]* [^ ]* /, "", path)
    if (path ~ /^\/usr\/(include|lib)\//) next
    if (path != source) end_source()
    source = path
    counts[$3 + 0] += $2
    if ($3 + 0 > last) last = $3 + 0
}

END {
    end_source()
    if (all_lines) row(all_lines, all_run, "total")
}

function end_source(    line, lines, run, missed, first, previous, home) {
    if (source == "") return
    print "SF:" source > "coverage.info"
    for (line = 1; line <= last; line++) {
        if (!(line in counts)) continue
        printf "DA:%d,%.0f\n", line, counts[line] > "coverage.info"
        lines++
        if (counts[line] > 0) {
            run++
            if (first) missed = missed span(first, previous)
            first = 0
        } else if (!first) {
            first = line
        }
        previous = line
    }
    if (first) missed = missed span(first, previous)
    printf "LH:%d\nLF:%d\nend_of_record\n", run, lines > "coverage.info"

    home = ENVIRON["HOME_DIRECTORY"] "/"
    if (index(source, home) == 1) source = substr(source, length(home) + 1)
    row(lines, run, source (missed == "" ? "" : ":" substr(missed, 2)))
    all_lines += lines
    all_run += run
    split("", counts)
    last = 0
}

function span(first, last) {
    return "," first (last > first ? "-" last : "")
}

function row(lines, run, text) {
    printf "%6d %6d %5d%%  %s\n", lines, run, 100 * run / lines, text
}
