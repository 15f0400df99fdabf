# See runtime.sh. The last command of the plan is the linker's.

/^ / { command = $0 }

END {
    count = split(command, words, " ")
    for (at = 1; at <= count; at++)
        if (words[at] ~ /^-[lL]/ && words[at] !~ /^-l(c|gcc|gcc_s|gcc_eh)$/) print as_string(words[at])
}
