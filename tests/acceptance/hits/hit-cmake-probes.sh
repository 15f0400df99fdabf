# CMake's probes, which run in folders and under names that it draws at random, are served when they are made again.
put CMakeLists.txt <<'E'
cmake_minimum_required(VERSION 3.16)
project(p C)
include(CheckFunctionExists)
foreach(name puts read write)
  check_function_exists(${name} HAVE_${name})
endforeach()
E
# CMake itself runs `ld --help` for each probe, past any cache.
for round in 1 2; do rm -rf b; cmake -B b -G Ninja -DCMAKE_C_COMPILER=cc -DCMAKE_LINKER=/bin/true >/dev/null; done
uncompiled cmake -B b -U 'HAVE_*' | grep Looking
