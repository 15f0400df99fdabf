# Each output has the mode that today's umask gives, whichever umask its result was made under.
echo 'int main(void) { return 0; }' >a.c
printf 'module m\nend module\n' >m.f90
printf 'cp "$1" "$2"; mkdir "$2.d"; install -m 640 "$1" "$2.i"\n' | script copy
launcher=$(command -v acd)
for mask in 077 022 002 027 111; do
    (
        umask $mask
        rm -rf a.o a.d p q m.o m.mod b b.d b.i
        gcc -MD -c a.c; gcc a.o -o p; clang a.c -o q; gfortran -c m.f90
        $launcher ./copy a.c b
        stat -c '%n %a' a.o a.d p q m.mod b b.d b.i
    )
done
