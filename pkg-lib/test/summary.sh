#!/bin/sh
# Arguments: the :ls and the :labels of the tests. One that has failed has no file.
. "${0%/*}/common.sh"

total=0 failures=0 names=''
while IFS= read -r result && IFS= read -r label <&3; do
    total=$((total + 1))
    [ -e "$result" ] || failures=$((failures + 1)) names="$names, ${label%.*}"
done <"$1" 3<"$2"

[ "$total" -eq 1 ] && tests='1 test' || tests="$total tests"
[ "$failures" -eq 0 ] || fail "$failures of $tests failed:${names#,}"
printf '#!/bin/sh\necho %s passed\n' "$tests" >test.suite
chmod +x test.suite
