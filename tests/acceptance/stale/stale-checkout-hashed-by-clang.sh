# Clang hashes the source's path into HWASan's tags, and into Microsoft's names for anonymous namespaces.
for d in one two; do
    put $d/a.cpp <<<'int g = 1; namespace { struct S { S() { g++; } } s; }'
    for flags in '--target=aarch64-linux-gnu -fsanitize=hwaddress' --target=x86_64-windows-msvc; do
        (cd $d; clang++ $flags -S "$PWD/a.cpp" -ffile-prefix-map="$PWD"=. -o a.s; sum a.s)
        (cd $d; clang++ $flags -mno-incremental-linker-compatible -c "$PWD/a.cpp" -o a.o; sum a.o)
    done
done
