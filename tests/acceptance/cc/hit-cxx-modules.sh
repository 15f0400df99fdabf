# A C++20 module and its user are served from the cache, and the user follows a change to the module.
define() { printf 'export module m;\nexport constexpr int v = %s;\n' "$1" | tee m.cc >m.cppm; }
printf 'import m;\nint main() { return v; }\n' >main.cc
echo 'import absent;' >absent.cc
with_gcc() {
    rm -rf gcm.cache ./*.o
    "$@" g++ -std=c++20 -fmodules-ts -c m.cc
    "$@" g++ -std=c++20 -fmodules-ts -c main.cc
    "$@" g++ main.o m.o
    sum m.o main.o
    ls gcm.cache
}
with_clang() {
    rm -f m.pcm ./*.o
    "$@" clang++ -std=c++20 --precompile m.cppm -o m.pcm
    "$@" clang++ -std=c++20 -c m.pcm -o m.o
    "$@" clang++ -std=c++20 -fprebuilt-module-path=. -c main.cc
    "$@" clang++ main.o m.o
    sum m.o main.o
}
for build in with_gcc with_clang; do
    define 1
    $build
    $build cached
    ./a.out
    echo "returns $?"
    define 2
    $build
    ./a.out
    echo "returns $?"
done
ok g++ -std=c++20 -fmodules-ts -c absent.cc
ok cached g++ -std=c++20 -fmodules-ts -c absent.cc
