# Where the output's name reaches a file, another name gives another file.
echo 'int f(void) { return 1; } int main(void) { return 0; }' >a.c
echo 'V1 { global: f; local: *; };' >lib.map
script tools/cc <<'S'
for word; do [ "$previous" = -o ] && echo noted >"$word.note"; previous=$word; done
exec /usr/bin/gcc "$@"
S
for name in one two; do
    gcc -shared -fPIC a.c -Wl,--version-script=lib.map -o $name.so
    gcc -fstack-usage -c a.c -o $name.o
    clang -MD -c a.c -o $name.o
    PATH=${PATH%%:*}:$WORK/tools:${PATH#*:} cc -c a.c -o $name.o
    sum $name.{so,su,d,o,o.note}
done
