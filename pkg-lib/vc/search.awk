# See search.sh. In each directory the file itself comes first, and then its archives.

BEGIN {
    count = read_directories(ENVIRON["SEARCH_PATH"], ENVIRON["HOME_DIRECTORY"], directories, 0)
    directories[++count] = "(" escaped(ENVIRON["HOME_DIRECTORY"]) ")"
}

{
    if (!is_path($0)) print
    else if (/^\//) offer($0)
    else for (at = 1; at <= count; at++) offer(directories[at] "/" $0)
    name = $0
    sub(/.*\//, "", name)
    print "=" (is_path($0) ? name : "source")
}

function is_path(name) {
    gsub(/\\./, "", name)
    return name !~ /[:+=(%]/
}

function offer(path,    folder, name) {
    match(path, /[^\/]*$/)
    folder = substr(path, 1, RSTART - 1)
    name = substr(path, RSTART)
    print path
    if (is_wanted("RCS")) print path ",v; " folder "RCS/" name ",v"
    if (is_wanted("SCCS")) print folder "s." name "; " folder "SCCS/s." name
}

function is_wanted(kind) {
    return ENVIRON[kind] != "" && ENVIRON[kind] != "no"
}
