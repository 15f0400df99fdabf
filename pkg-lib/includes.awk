# See includes.sh. Conditions are not evaluated, so the result may hold more than a compiler reads.

BEGIN {
    directories[1] = "(" escaped(ENVIRON["HOME_DIRECTORY"]) ")"
    count = read_directories(ENVIRON["SEARCH_PATH"], ENVIRON["HOME_DIRECTORY"], directories, 1)
    count = split_directories(ENVIRON["SYSTEM_PATH"], directories, count)
    ignored = read_lines(ENVIRON["PREFIXES"], prefixes, 0)
}

{ gsub(/^\357\273\277|\r$/, "") }

ENVIRON["LANGUAGE"] == "c" && sub(/^[ \t]*#[ \t]*(include|import)[ \t]*/, "") {
    if (match($0, /^"[^"]+"/)) seek(substr($0, 2, RLENGTH - 2), 1)
    else if (match($0, /^<[^>]+>/)) seek(substr($0, 2, RLENGTH - 2), 2)
}

ENVIRON["LANGUAGE"] == "roff" && sub(/^[.'][ \t]*so[ \t]+/, "") {
    sub(/[ \t]*(\\".*)?$/, "")
    gsub(/\\ /, " ")
    if ($0 != "") seek($0, 1)
}

function seek(name, first,    at) {
    if (name ~ /^\//) offer("(/)", substr(name, 2))
    else for (at = first; at <= count; at++) offer(directories[at], name)
    print "=''"
}

function offer(directory, name) {
    if (!is_ignored(directory, name)) print directory "/" escaped(name)
}

function is_ignored(directory, name,    path, at) {
    path = substr(directory, 2, length(directory) - 2)
    path = unescaped(path == "/" ? "" : path) "/" name
    for (at = 1; at <= ignored; at++)
        if (index(path, prefixes[at]) == 1) return 1
    return ENVIRON["PATTERN"] != "" && path ~ ENVIRON["PATTERN"]
}

function unescaped(name,    text, digits) {
    digits = "0123456789abcdef"
    while (match(name, /\\|\$'/)) {
        text = text substr(name, 1, RSTART - 1)
        name = substr(name, RSTART + RLENGTH)
        if (RLENGTH == 1) {
            text = text substr(name, 1, 1)
            name = substr(name, 2)
        } else {
            text = text sprintf("%c", 16 * index(digits, substr(name, 3, 1)) + index(digits, substr(name, 4, 1)) - 17)
            name = substr(name, 6)
        }
    }
    return text name
}
