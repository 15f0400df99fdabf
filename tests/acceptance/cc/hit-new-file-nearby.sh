# New files in the folders that a compile and a link search cost nothing.
echo '#define V 1' | put late/v.h
printf '#include "v.h"\nint main(void) { return V; }\n' >a.c
mkdir early
build() {
    for cc in gcc clang; do
        "$@" $cc -Iearly -Ilate -c a.c
        "$@" $cc a.o -Learly -lm
        sum a.o a.out
    done
}
build
touch notes.txt early/other.h early/libother.a late/w.h
build cached
