# ld names the symbols of a raw input after its path, with `_` for each slash.
for d in one two; do
    put $d/data <<<text
    (cd $d; gcc -r -nostdlib -Wl,-b,binary "$PWD/data" -o a.o; sum a.o)
    (cd $d; gcc -r -nostdlib -Xlinker --format=binary "$PWD/data" -o b.o; sum b.o)
done
