# A specs file can bring $HOME into a result, and clang keeps its modules there.
echo 'const char *home = HOME;' >a.c
printf '*cpp:\n+ -DHOME=\\"%%:getenv(HOME \\")\n' >specs
for HOME in /one /two; do
    gcc -specs=specs -E -P a.c
done
echo 'module m { header "m.h" }' >module.modulemap
echo 'int m;' >m.h
echo '#include "m.h"' >b.c
for HOME in "$PWD/one" "$PWD/two"; do
    mkdir "$HOME"
    clang -fmodules -I. -c b.c
    find "$HOME" -name 'm-*.pcm' | wc -l
done
