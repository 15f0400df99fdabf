# CMake-style absolute paths under a prefix map are shared, and each checkout gets its own dependency file.
echo '#define V 1' | put first/include/v.h
printf '#include "v.h"\nconst char *f = __FILE__; int v = V;\n' | put first/src/a.c
mkdir -p first/build/obj deeper
cp -r first deeper/second
build() {
    local top=$WORK/$1
    (
        cd "$top/build" || exit
        $2 $cc -I"$top/include" -g -O2 -ffile-prefix-map="$top"=. -MD -MT obj/a.o -MF obj/a.o.d -o obj/a.o -c "$top/src/a.c"
        sum obj/a.o
        cat obj/a.o.d
    )
}
for cc in gcc clang; do
    build first
    build deeper/second cached
done
