# Prints `source`, and then `defines NAME` and `uses NAME` lines. A submodule is ANCESTOR@NAME.
# `stray` says that a file of a module that is used lies where the compiler looks first.

BEGIN {
    print "source"
    directories = split(ENVIRON["SEARCH_PATH"], directory, "\n")
    width = ENVIRON["WIDTH"] + 0
}

{ take_line($0) }

END { end_statement() }

function take_line(line) {
    gsub(/^\357\273\277|\r$/, "", line)
    if (line ~ /^#/) return
    if (ENVIRON["FORM"] == "fixed") take_fixed(line)
    else take_free(line)
}

function take_fixed(line) {
    if (ENVIRON["OPENMP"] != "") sub(/^[cC*!]\$/, "  ", line)
    if (line ~ /^[cCdD*!]/ || line ~ /^[ \t]*$/ || (line ~ /^[ \t]*!/ && line !~ /^     !/)) return
    if (!sub(/^\t[1-9]/, "     \\&", line)) sub(/^[0-9 ]?[0-9 ]?[0-9 ]?[0-9 ]?[0-9 ]?\t/, "      ", line)
    if (width > 0) line = substr(line, 1, width)
    if (line !~ /^     [^ 0]/) end_statement()
    add(substr(line, line ~ /^[0-9 ][0-9 ][0-9 ][0-9 ][0-9 ]/ ? 7 : 1))
}

function take_free(line) {
    if (ENVIRON["OPENMP"] != "") sub(/^[ \t]*!\$[ \t]/, " ", line)
    if (line ~ /^[ \t]*(!|$)/) return
    if (!sub(/^[ \t]*&/, "", line)) line = " " line
    add(line)
    if (!sub(/&[ \t]*$/, "", statement)) end_statement()
}

# Adds a line's text up to its comment. `open_quote` carries a string over to the next line.
function add(text,    at, byte) {
    for (at = 1; at <= length(text); at++) {
        byte = substr(text, at, 1)
        if (open_quote != "") {
            if (byte == open_quote) open_quote = ""
        } else if (byte == "!") {
            return
        } else if (byte == "'" || byte == "\"") {
            open_quote = byte
        } else if (byte == ";") {
            end_statement()
            continue
        }
        statement = statement byte
    }
}

function end_statement(    written, text, names, count) {
    written = statement
    statement = open_quote = ""
    gsub(/^[ \t]*([0-9]+[ \t]+)?|[ \t]+$/, "", written)
    text = tolower(written)
    if (text ~ /^include[ \t]*('.*'|".*")$/) {
        match(written, /['"]/)
        include(substr(written, RSTART + 1, length(written) - RSTART - 1))
    } else if (text ~ /^module[ \t]+[a-z][a-z0-9_$]*$/) {
        sub(/^module[ \t]+/, "", text)
        print "defines", text
    } else if (sub(/^use([ \t]*(,[ \t]*non_intrinsic[ \t]*)?::|[ \t])[ \t]*/, "", text)) {
        sub(/[ \t]*,.*/, "", text)
        if (text ~ /^[a-z][a-z0-9_$]*$/) use(text)
    } else if (text ~ /^submodule[ \t]*\([a-z0-9_$: \t]+\)[ \t]*[a-z][a-z0-9_$]*$/) {
        count = split(text, names, /[ \t():]+/)
        use(names[2])
        if (count == 4) use(names[2] "@" names[3])
        print "defines", names[2] "@" names[count]
    }
}

function use(module) {
    print "uses", module
    if (lies_first(module ".mod") || lies_first(module ".smod")) print "stray"
}

function lies_first(name) {
    return exists("./" name) || exists(directory[1] "/" name)
}

function exists(path,    line, status) {
    status = (getline line < path)
    close(path)
    return status >= 0
}

# A file that is found nowhere is left for the compiler to report.
function include(name,    at, path, line, status) {
    for (at = 1; at <= directories; at++) {
        path = name ~ /^\// ? name : directory[at] "/" name
        if (path in included) return
        included[path] = 1
        while ((status = (getline line < path)) > 0) take_line(line)
        close(path)
        if (status == 0) {
            end_statement()
            return
        }
        delete included[path]
    }
}
