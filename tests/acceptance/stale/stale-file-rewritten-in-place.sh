# A tool that rewrites a file starts from what the file holds now.
for n in a b c; do echo "int $n;" >$n.c; gcc -c $n.c; done
launcher=$(command -v acd)
for other in b c b; do
    rm -f lib.a
    ar rcD lib.a $other.o
    $launcher ar rcD lib.a a.o
    ar t lib.a
    cp $other.o x.o
    $launcher objcopy --prefix-symbols=p_ x.o
    $launcher objcopy --prefix-symbols=p_ x.o
    nm x.o
done
