# Joins the values of +cmd into a shell command. It reads their :names, and $VALUES is their :ls.

{
    is_word = /^=/
    value = next_line()
    for (breaks = gsub(/\$'\\x0a'/, ""); breaks > 0; breaks--) value = value "\n" next_line()
    if (!is_word) {
        gsub(/'/, "'\"'\"'", value)
        value = "'" value "'"
    }
    printf "%s%s", (NR > 1 ? " " : ""), value
}

END { print "" }

function next_line(    line) {
    getline line < ENVIRON["VALUES"]
    return line
}
