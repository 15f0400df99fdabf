# The name of the output does not cost a compile or a link, but an output that is the source is refused.
echo 'int main(void) { return 0; }' >a.c
mkdir obj
for cc in gcc clang; do
    $cc -O2 -c a.c
    cached $cc -c -o obj/other.o a.c -O2
    $cc a.o
    cached $cc a.o -o obj/program
    sum a.o obj/other.o a.out obj/program
done
ok gcc -O2 -c a.c -o ./a.c 2>&1
sum a.c
