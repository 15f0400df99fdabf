# Links, failures and Fortran modules are shared between checkouts.
echo 'int main(void) { return 0; }' | put first/a.c
echo 'int f(void) { return lost; }' >first/bad.c
printf 'module m\ninteger :: k\nend module\n' >first/m.f90
printf 'use m\nprint *, k\nend\n' >first/u.f90
cp -r first second
build() (
    cd "$1"
    for cc in gcc clang; do
        $2 $cc -c a.c
        $2 $cc -g a.o -L. -o prog
        $2 $cc -shared -fPIC a.c -Wl,-soname,libx.so -o libx.so
        $2 $cc -c bad.c 2>&1
        $2 $cc -E a.c
        $2 $cc -S a.c
        sum prog libx.so a.s
    done
    $2 gfortran -c m.f90
    $2 gfortran u.f90 m.o -o u
    sum m.mod u
)
build first
build second cached
