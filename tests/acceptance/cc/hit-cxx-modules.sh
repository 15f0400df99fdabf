# A C++20 module and its user are served from the cache, and the user follows a change to the module.
define() { echo "export module m; export constexpr int v = $1;" | tee m.cc >m.cppm; }
echo 'import m; int main() { return v; }' >main.cc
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
