# See libraries.sh. A library's name is a string that is neither a flag nor a path.

BEGIN {
    total = read_lines(ENVIRON["LIBRARIES"], libraries, 0)
    if (ENVIRON["STEP"] == "search") search()
    else merge()
}

function is_name(library) {
    return library ~ /^=[^-]/ && library !~ /\//
}

function search(    count, directories, at, place, name) {
    count = read_directories(ENVIRON["NAMES"], ENVIRON["HOME_DIRECTORY"], directories, 0)
    count = split_directories(ENVIRON["SYSTEM_PATH"], directories, count)
    for (at = 1; at <= total; at++) {
        if (!is_name(libraries[at])) continue
        name = "lib" substr(libraries[at], 2)
        for (place = 1; place <= count; place++)
            print directories[place] "/" name ".so; " directories[place] "/" name ".a"
        print "=" name
    }
}

function merge(    found, taken, at) {
    read_lines(ENVIRON["NAMES"], found, 0)
    for (at = 1; at <= total; at++) {
        if (is_name(libraries[at])) print found[++taken]
        else if (libraries[at] ~ /^=[^-]/) print with_plain_slashes(substr(libraries[at], 2))
        else print libraries[at]
    }
}
