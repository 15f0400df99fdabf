# A source and a header written an instant before the compile are cached like any other.
for how in '' cached; do
    for n in 1 2; do
        echo "#define N $n" >made.h
        printf '#include "made.h"\nint n = N;\n' >made.c
        $how cc -c made.c
        sum made.o
        rm made.[cho]
    done
done
