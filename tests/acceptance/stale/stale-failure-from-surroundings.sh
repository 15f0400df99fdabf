# A failure that the surroundings caused ends with them.
echo 'int main(void) { return 0; }' >a.c
TMPDIR=/nonexistent ok clang -fno-integrated-as -c a.c 2>/dev/null
ok clang -fno-integrated-as -c a.c
mkdir a.out
ok gcc a.c 2>/dev/null
rmdir a.out
ok gcc a.c
ok gcc -c a.c -o sub/a.o 2>/dev/null
mkdir sub
ok gcc -c a.c -o sub/a.o
