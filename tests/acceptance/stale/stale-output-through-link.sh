# The assembler and the linker write through a link that leads nowhere, and replace one that leads to a file.
echo 'int main(void) { return 0; }' >a.c
for flag in -c -O; do
    for round in 1 2 3; do ln -sf target out; gcc $flag a.c -o out; stat -c %F out; done
    rm target
done
