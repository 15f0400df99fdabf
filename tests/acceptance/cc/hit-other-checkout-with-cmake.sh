# With a prefix map, a second checkout of a CMake project compiles and links nothing, and Ninja learns its own paths.
put first/CMakeLists.txt <<'E'
cmake_minimum_required(VERSION 3.16)
project(demo C)
add_compile_options(-ffile-prefix-map=${CMAKE_SOURCE_DIR}=.)
include_directories(include)
add_library(part STATIC src/part.c)
add_executable(prog src/main.c)
target_link_libraries(prog part)
E
echo '#define V 9' | put first/include/v.h
printf '#include <stddef.h>\n#include "v.h"\nint part(void) { return V; }\n' | put first/src/part.c
echo 'int part(void); int main(void) { return part(); }' >first/src/main.c
cp -r first second
for checkout in first second; do
    cmake -S $checkout -B $checkout/build -GNinja -DCMAKE_BUILD_TYPE=RelWithDebInfo >/dev/null
done
ninja -j1 -C first/build
cached ninja -j1 -C second/build
sum ./*/build/prog
ninja -C second/build -t deps | grep -v mtime
