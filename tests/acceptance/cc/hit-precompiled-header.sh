# Making a precompiled header is served from the cache, and so is using the restored one.
printf '#include <stddef.h>\n#define V 1\n' >all.h
echo 'size_t v = V;' >a.cc
for how in '' cached; do
    rm -f all.h.gch all.pch a.o b.o
    $how g++ -x c++-header all.h -o all.h.gch
    $how g++ -Werror=invalid-pch -include all.h -c a.cc
    rm all.h.gch
    $how clang++ -x c++-header all.h -o all.pch
    $how clang++ -include-pch all.pch -c a.cc -o b.o
    $how gcc all.h -o all.h.gch
    sum a.o b.o
done
# Clang refuses a precompiled header whose source has another time, and a new one cures that.
touch -d 2020-02-02 all.h
rm all.h.gch
ok clang++ -include-pch all.pch -c a.cc 2>/dev/null
clang++ -x c++-header all.h -o all.pch
ok clang++ -include-pch all.pch -c a.cc
