# Copies each message once, unless one of $PATTERNS matches it. Indented lines go on with a message.

BEGIN {
    while ((getline pattern < ENVIRON["PATTERNS"]) > 0) patterns[++count] = pattern
}

/^[ \t]/ && message != "" {
    message = message "\n" $0
    next
}

{
    end_message()
    message = $0
}

END { end_message() }

function end_message(    at) {
    if (message == "" || message in seen) return
    seen[message] = 1
    for (at = 1; at <= count; at++)
        if (message ~ patterns[at]) return
    print message
}
