# Reading and writing Odin expressions. Run with LC_ALL=C.

BEGIN {
    for (code_ = 1; code_ < 256; code_++) codes_[sprintf("%c", code_)] = code_
}

# A path as an expression.
function escaped(path,    at, byte, text) {
    for (at = 1; at <= length(path); at++) {
        byte = substr(path, at, 1)
        text = text (byte ~ /[A-Za-z0-9\/._,-]/ ? byte : sprintf("$'\\x%02x'", codes_[byte]))
    }
    return text
}

# A word as the expression for a string.
function as_string(word) {
    word = escaped(word)
    gsub(/\//, "\\/", word)
    return "=" word
}

# Appends the lines of a file to an array that holds `count`, and returns how many it then holds.
function read_lines(file, lines, count,    line) {
    if (file == "") return count + 0
    while ((getline line < file) > 0) lines[++count] = line
    close(file)
    return count + 0
}

# The directories of a search path, from its :names. A string is a path from `home`.
function read_directories(file, home, directories, count,    names, total, at, name) {
    total = read_lines(file, names, 0)
    for (at = 1; at <= total; at++) {
        name = names[at]
        if (name ~ /^=/) {
            name = substr(name, 2)
            name = (name ~ /^\\\// ? "" : escaped(home) "/") with_plain_slashes(name)
        }
        directories[++count] = "(" name ")"
    }
    return count + 0
}

function with_plain_slashes(word) {
    gsub(/\\\//, "/", word)
    return word
}

# The directories in a variable, between blanks or colons.
function split_directories(text, directories, count,    paths, total, at) {
    total = split(text, paths, /[ \t:]+/)
    for (at = 1; at <= total; at++)
        if (paths[at] != "") directories[++count] = "(" escaped(paths[at]) ")"
    return count + 0
}
