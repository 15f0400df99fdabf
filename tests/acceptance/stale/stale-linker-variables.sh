# A linker reads variables of its own.
echo 'int main(void) { return 0; }' >a.c
gcc -c a.c
for value in /one /two; do
    LD_RUN_PATH=$value gcc a.o -o p && readelf -d p | grep -o '\[/.*\]'
done
