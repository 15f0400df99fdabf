# More folders on PATH cost nothing, until one of them holds another assembler.
echo 'int main(void) { return 0; }' >a.c
mkdir early late
build() { for cc in gcc clang; do "$@" $cc -c a.c && "$@" $cc a.o; sum a.o a.out; done; }
build
PATH=${PATH%%:*}:$WORK/early:$WORK/absent:${PATH#*:}:$WORK/late
build cached
echo 'exec /usr/bin/as --defsym other=1 "$@"' | script early/as
build
