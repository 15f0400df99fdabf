# Prints an `extern` declaration for each function and variable that a C file defines for others.
#
# It reads the text alone, with no preprocessor, so the file may include the header made from it.
# Conditional directives between definitions are copied.

{
    gsub(/^\357\273\277|\r$/, "")
    while (sub(/\\$/, "") && (getline more) > 0) {
        sub(/\r$/, "", more)
        $0 = $0 more
    }
    line = without_comments($0)
    if (line !~ /^[ \t]*#/) take(line " ")
    else if (line ~ /^[ \t]*#[ \t]*(if|el|endif)/) copy_condition(line)
}

# Only a whole group is copied, and only one that starts between definitions.
function copy_condition(line) {
    if (line ~ /#[ \t]*if/) is_copied[++conditions] = !braces && text !~ /[^ ]/
    if (is_copied[conditions]) print line
    if (line ~ /#[ \t]*endif/) conditions--
}

function without_comments(line,    kept, end) {
    while (line != "") {
        if (in_comment) {
            if (!(end = index(line, "*/"))) break
            in_comment = 0
            line = " " substr(line, end + 2)
        } else if (!match(line, /\/\*|\/\/|"([^"\\]|\\.)*"|'([^'\\]|\\.)*'/)) {
            return kept line
        } else {
            kept = kept substr(line, 1, RSTART - 1)
            end = substr(line, RSTART, RLENGTH)
            line = substr(line, RSTART + RLENGTH)
            if (end == "//") break
            if (end == "/*") in_comment = 1
            else kept = kept end
        }
    }
    return kept
}

# Gathers in `text` what stands outside braces and initialisers.
function take(line,    token) {
    while (match(line, /^("([^"\\]|\\.)*"|'([^'\\]|\\.)*'|[A-Za-z0-9_]+|.)/)) {
        token = substr(line, 1, RLENGTH)
        line = substr(line, RLENGTH + 1)
        if (token == "(" || token == "[") nesting += !braces
        else if (token == ")" || token == "]") nesting -= !braces

        if (token == "{") {
            if (!braces++ && !is_value) open_braces()
        } else if (token == "}") {
            if (braces) braces--
        } else if (braces) {
            continue
        } else if (token == "=" && !nesting) {
            is_value = 1
        } else if (token == ";") {
            end_declaration()
        } else if (!is_value || (token == "," && !nesting)) {
            is_value = 0
            text = text token
        }
    }
}

function open_braces() {
    tidy()
    if (old_style != "") declare(old_style)
    else if (text ~ /\)$/ && text !~ /(struct|union|enum) __attribute__ ?\(\(.*\)\)$/) declare(text)
    else {
        has_body = 1
        text = text " "
        return
    }
    text = old_style = ""
}

function end_declaration() {
    tidy()
    if (old_style == "" && match(text, /\([A-Za-z0-9_, ]+\) ?[A-Za-z]/)) {
        # The declarations of an old-style definition's parameters, which come before its body.
        old_style = substr(text, 1, RSTART) ")"
    } else if (old_style == "" && is_variable()) {
        declare(text)
    }
    text = ""
    is_value = has_body = nesting = 0
}

function is_variable() {
    if (text ~ /(^| )(extern|typedef) / || text ~ /^(struct|union|enum)( [A-Za-z0-9_]+)?$/) return 0
    # A type with no tag cannot be named in another file.
    if (has_body && text !~ /(struct|union|enum) [A-Za-z0-9_]+[ *]+[A-Za-z_]/) return 0
    return text ~ /[ *]/ && (text !~ /^[^[]*\(/ || text ~ /^[^(]*\( ?\*[^(]*\)/)
}

function tidy() {
    gsub(/[ \t]+/, " ", text)
    gsub(/^ | $/, "", text)
    gsub(/ ,/, ",", text)
}

function declare(declaration) {
    sub(/^extern /, "", declaration)
    if (declaration !~ /^([^([]* )?static /) print "extern " declaration ";"
}
