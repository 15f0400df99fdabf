# Splits what pkg-config prints at the blanks that no backslash escapes.

{
    for (at = 1; at <= length($0) + 1; at++) {
        byte = substr($0, at, 1)
        if (byte == "\\") {
            word = word substr($0, ++at, 1)
        } else if (byte != " " && byte != "") {
            word = word byte
        } else if (word != "") {
            print as_string(word)
            word = ""
        }
    }
}
