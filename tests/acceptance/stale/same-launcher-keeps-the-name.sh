# A tool behind the launcher quotes the name that it was called by, cached or not.
launcher=$(command -v acd)
echo 'int n;' >a.c; gcc -c a.c
for round in 1 2; do rm -f lib.a; $launcher ar q lib.a a.o; $launcher sh -c 'echo $0'; done 2>&1
ODINDISABLE=1 $launcher ls absent 2>&1 || true
