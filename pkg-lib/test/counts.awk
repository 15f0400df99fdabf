# See counts.sh. This reads gcov's listing, in which a template's lines come again for each instance.

BEGIN { FS = ":" }

$2 + 0 == 0 && $3 == "Source" {
    source = substr($0, index($0, ":Source:") + 8)
    last = 0
}

$1 ~ /^ *([0-9]+\*?|#####|=====)$/ && $2 + 0 > last {
    last = $2 + 0
    printf "odin-coverage %.0f %d %s\n", $1 + 0, last, source
}
