# Writes a comment with the index's own name, and then a virtual target for each source:
#     %ID == SOURCE +inc_sp=(%OTHER :mod_dir) ...
# A module that no source defines is left for the compiler to find.

BEGIN {
    read_lines(ENVIRON["MODEL"], model, 0)
    read_lines(ENVIRON["NAMES"], names, 0)
    read_lines(ENVIRON["IDS"], ids, 0)
}

$1 == "source" { sources++ }

$1 == "uses" { used[sources, ++uses[sources]] = $2 }

$1 == "stray" { flags[sources] = " +f77.stray" }

$1 == "defines" {
    if ($2 in definer && definer[$2] != sources)
        complain("the module " $2 " is defined by both " names[definer[$2]] " and " names[sources])
    definer[$2] = sources
}

END {
    print "# " model[1]
    for (source = 1; source <= sources; source++) visit(source, 0)
}

function complain(text) {
    print text > "ERRORS"
}

function visit(source, depth,    at, module, other, taken, directories) {
    if (source in visited) return
    visited[source] = 1
    depth_of[source] = ++depth
    for (at = 1; at <= uses[source]; at++) {
        module = used[source, at]
        if (!(module in definer) || (other = definer[module]) == source || other in taken) continue
        taken[other] = 1
        steps[depth] = "\n  " names[source] " uses " module
        if (other in depth_of) report_circle(depth_of[other], depth)
        visit(other, depth)
        directories = directories " (%" ids[other] " :mod_dir)"
    }
    delete depth_of[source]
    print "%" ids[source] " == " names[source] flags[source] (directories == "" ? "" : " +inc_sp=" directories)
}

function report_circle(first, last,    text) {
    while (first <= last) text = text steps[first++]
    complain("these sources use each other's modules:" text)
}
