//! The calls of the random walk, and the circumstances in which they are made.
//!
//! `$FLAGS` and `$SEARCH` stand for one of the lists below, `$GCC`, `$CLANG` and `$LD` for flags
//! from that tool's `--help`, and `$ACD` for the launcher, which the bare call does without.

pub const COMPILES: &[&str] = &[
    "gcc $FLAGS $GCC $SEARCH -c src/a.c -o out/a.o",
    "gcc $FLAGS $GCC $SEARCH -c src/a.c -o out/b.o -MD",
    "gcc $FLAGS $SEARCH -c \"$PWD/src/a.c\" -ffile-prefix-map=\"$PWD\"=. -o out/a.o -MMD",
    "gcc $FLAGS $GCC $SEARCH -c \"$PWD/src/a.c\" -o \"$PWD/out/a.o\"",
    "gcc $FLAGS $GCC $SEARCH -E src/a.c",
    "gcc $FLAGS $GCC $SEARCH -S src/a.c -o out/a.s",
    "gcc $FLAGS $GCC $SEARCH -c src/a.c src/main.c",
    "gcc $FLAGS $SEARCH -specs=../tools/level.specs -c src/a.c -o out/a.o",
    "gcc $SEARCH -c src/data.s -o out/data.o",
    "gcc $FLAGS $GCC $SEARCH -c src/twins.c -o out/a.o",
    "g++ $FLAGS $GCC $SEARCH -c \"$PWD/src/hashed.cpp\" -o out/a.o",
    "cc $FLAGS $SEARCH -c src/a.c -o out/a.o",
    "$ACD gcc $FLAGS $GCC $SEARCH -c src/a.c -o out/a.o",
    "clang $FLAGS $CLANG $SEARCH -c src/a.c -o out/a.o",
    "clang $FLAGS $CLANG $SEARCH -c \"$PWD/src/a.c\" -o out/b.o -MD",
    "clang $FLAGS $SEARCH -fplugin=../tools/plugin.so -c src/a.c -o out/a.o",
    "clang++ $FLAGS $CLANG $SEARCH -c \"$PWD/src/hashed.cpp\" -o out/a.o",
    "gfortran $SEARCH -Jout -c src/m.f90 -o out/m.o",
    "gfortran $SEARCH -Jout -c src/m.f90 -o out/m.o; gfortran -Iout -c src/user.f90 -o out/user.o",
];

pub const LINKS: &[&str] = &[
    "gcc $FLAGS $SEARCH src/main.c src/a.c -Lnear -Llink -Lfar -lvalue -o out/program",
    "gcc $FLAGS $GCC $SEARCH -shared -fPIC \"$PWD/src/a.c\" -o out/liba.so",
    "gcc $FLAGS $SEARCH -shared src/twins.c -o out/liba.so",
    "clang $FLAGS $CLANG $SEARCH -shared -fPIC src/a.c -o out/liba.so",
    "gcc $LD built/main.o -Lnear -Llink -Lfar -lvalue -o out/program",
    "gcc $LD -shared built/one.o -Wl,-Map=out/map,-rpath,\"$PWD/built\" -o out/liba.so",
    "gcc -fuse-ld=gold -shared built/one.o built/two.o -o out/liba.so",
    "gcc -specs=../tools/level.specs built/main.o -Lfar -lvalue -o out/program",
    "gcc $LD built/caller.o -L\"$PWD/built\" -louter -o out/program",
    "$ACD ld -r built/one.o built/two.o -o out/a.o",
];

/// Ordinary tools behind the launcher, of which nothing that is true of compilers may be assumed.
pub const TOOLS: &[&str] = &[
    "$ACD ar rcs out/lib.a built/one.o",
    "$ACD ar q out/lib.a built/two.o",
    "$ACD objcopy --strip-all built/one.o out/a.o",
    "$ACD gzip -c far/blob",
    "$ACD tar -cf out/a.tar --sort=name far/blob far/config.h",
    "$ACD cp far/blob out/a.o",
    "$ACD cp -n far/blob out/a.s",
    "$ACD cp -p far/blob out/a.s",
    "$ACD install -D -m 640 far/blob out/deep/blob",
    "$ACD ln -sf ../far/blob out/a.o",
    "$ACD sed -i s/1/2/ far/blob",
    "$ACD sort -o out/a.s far/config.h far/blob",
    "$ACD stat -c '%n %a %s %Y' far/blob far/config.h",
    "$ACD ls -R near far link/",
    "$ACD realpath link/config.h",
    "$ACD make -s -f src/rules.mk",
];

pub const SCRIPTS: &[&str] = &[
    "$ACD ../tools/compile $FLAGS $SEARCH -c src/a.c -o out/a.o",
    "$ACD ../tools/generate out/a.s",
    "$ACD ../tools/append out/a.s",
    "$ACD ../tools/probe",
    "$ACD ../tools/note 3>out/log",
];

pub const FLAGS: &[&str] = &[
    "-DLEVEL=1",
    "-DLEVEL=1 -O2",
    "-DLEVEL=1 -ULEVEL -DLEVEL=2",
    "-DLEVEL=1 -DUNUSED",
    "-DLEVEL=1 -g",
    "-DLEVEL=1 -Wall",
    "-DLEVEL=1 -Wall -Werror",
];

pub const SEARCHES: &[&str] = &[
    "-Inear -Ilink -Ifar",
    "-Ifar -Inear",
    "-Ilink/../near -Ifar",
    "-I\"$PWD/variable\" -isystem \"$PWD/far\"",
];

/// Variables that compilers are known to read.
pub const COMPILERS_VARIABLES: &[&str] = &[
    "",
    "CPATH=variable",
    "C_INCLUDE_PATH=variable",
    "LIBRARY_PATH=variable",
    "LD_RUN_PATH=/opt",
    "LC_ALL=C.UTF-8",
    "SOURCE_DATE_EPOCH=1",
    "DEPENDENCIES_OUTPUT=out/a.d",
    "CCC_OVERRIDE_OPTIONS=+-O1",
];

/// Variables that only a wrapper, a plugin, a specs file or another tool reads.
pub const OTHER_VARIABLES: &[&str] = &[
    "SITE_LEVEL=1",
    "SITE_LEVEL=2",
    "SITE_LEVEL=1 MAKEFLAGS=V=2",
    "SITE_LEVEL=1 HOME=\"$PWD/variable\"",
];

/// Variables that name places where tools look in passing.
pub const PLACES: &[&str] = &[
    "",
    "TMPDIR=\"$TMPDIR/gone\"",
    "TMPDIR=\"$PWD/variable\"",
    "PATH=\"$PWD/variable:$PATH\"",
];

pub const UMASKS: &[&str] = &["022", "002", "077"];

/// What is mounted while the call runs. `../layers` holds folders that never change.
pub const MOUNTS: &[&str] = &[
    ":",
    "mount --bind variable near",
    "mount --bind ../layers/2 near",
    "mount -t tmpfs none far",
    "mount -t overlay none -o lowerdir=../layers/top:../layers/1 near",
    "mount -t overlay none -o lowerdir=../layers/top:../layers/2 near",
];
