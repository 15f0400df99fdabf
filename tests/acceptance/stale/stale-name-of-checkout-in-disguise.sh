# A checkout's path can reach an output compressed, hashed or resolved.
for checkout in one second; do
    echo 'static int s; int f(void) { return s++; } namespace { int g; } int *p = &g;' | put $checkout/a.cc
    (
        cd $checkout
        echo '-g -gz' >flags
        printf '*cc1_options:\n+ -g\n\n*asm:\n+ --compress-debug-sections=zlib\n' >specs
        g++ @flags -c a.cc -o 1.o
        g++ -specs=specs -c a.cc -o 2.o
        clang++ --config ./flags -c a.cc -o 3.o
        clang++ -funique-internal-linkage-names -c "$PWD/a.cc" -ffile-prefix-map="$PWD"=. -o 4.o
        CCC_OVERRIDE_OPTIONS='# +-g +-gz' clang++ -c a.cc -o 5.o
        g++ -g -c a.cc -o 6.o && g++ -shared -s -Wl,--build-id 6.o -o 6.so 2>/dev/null
        clang++ -Xclang -debug-info-kind=constructor -Xclang --compress-debug-sections=zlib -c a.cc -o 7.o
        sum ?.o ?.so
    )
done
