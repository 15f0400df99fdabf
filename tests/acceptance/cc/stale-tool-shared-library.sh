# A shared library that the assembler loads is an input.
echo 'int n;' >a.c
put as.c <<'C'
#include <unistd.h>
char *symbol(void);
int main(int argc, char **argv) {
    char *words[64] = {"/usr/bin/as", "--defsym", symbol()};
    for (int i = 1; i < argc; i++) words[i + 2] = argv[i];
    return execv(words[0], words);
}
C
mkdir tools
library() { echo "char *symbol(void) { return \"$1=1\"; }" | /usr/bin/gcc -shared -fPIC -x c - -o tools/libsymbol.so; }
library first
/usr/bin/gcc as.c -Ltools -lsymbol -Wl,-rpath,"$WORK/tools" -o tools/as
build() { rm -f a.o; "$@" gcc -Btools/ -c a.c; nm a.o; }
build
build cached
library other
build
