# Several sources in one call give the same files and messages, whatever stands between them.
echo 'int n(void); int m(void); int main(void) { int idle; return n() + m(); }' >main.c
echo 'double cbrt(double); volatile int x = 27; int n(void) { int unused; return cbrt(x); }' | put sub/n.c
echo 'extern "C" int m() { return 4; }' >m.cc
echo 'int twin;' >n.c
try() { rm -f ./*.[os] prog; "$@" 2>&1; echo "$* -> $?"; sum main.o n.o m.o main.s prog; }
for round in 1 2; do
    for cc in gcc clang; do
        try $cc -Wall -g -O1 -DX main.c ./sub/n.c "$WORK/m.cc" -lm -o prog
        try $cc -Wl,--no-as-needed -lm main.c -s sub/n.c -lc m.cc -o prog
        try $cc -Wall -c main.c sub/n.c m.cc
        try $cc -c sub/n.c n.c
        try $cc -S main.c m.cc
        try $cc -c main.c m.cc -lm
        try $cc -Wno-such-warning -Wall -c main.c m.cc
        try $cc -E -P n.c m.cc
    done
done
