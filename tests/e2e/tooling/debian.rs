//! dpkg installs, upgrades and removes the package, on a private overlay of this system.

use odin_tests::{Sandbox, programs, repository};

use super::with_project;

/// Runs its argument with the system's folders overlaid, so that the changes end with it.
const ON_OVERLAY: &str = r#"
    mount -t tmpfs none ../layers
    for folder in etc usr var; do
        mkdir ../layers/$folder ../layers/$folder.work
        layer=$PWD/../layers/$folder
        mount -t overlay -o lowerdir=/$folder,upperdir=$layer,workdir=$layer.work none /$folder
    done
    # A container may be set to leave manuals out, and indexing them all is slow.
    rm -f /etc/dpkg/dpkg.cfg.d/* /var/lib/man-db/auto-update
    export PATH=/usr/lib/odin/bin:/usr/bin:/usr/sbin
    exec bash -ec "$1""#;

/// Makes an earlier version of the package, and a package with a compiler of a new name.
const OTHER_PACKAGES: &str = r#"
    mv odin-build_*.deb new.deb
    dpkg-deb --raw-extract new.deb old
    sed -i 's/^Version: .*/&~earlier/' old/DEBIAN/control
    touch old/usr/share/doc/odin-build/outdated
    mkdir -p compiler/DEBIAN compiler/usr/bin
    ln -s gcc compiler/usr/bin/gcc-99
    printf '%s\n' 'Package: gcc-99' 'Version: 1' 'Architecture: all' 'Maintainer: none' \
        'Description: a compiler' >compiler/DEBIAN/control
    for name in old compiler; do dpkg-deb -Znone --build $name; done"#;

const LIFE: &str = r#"
    dpkg() { command dpkg --force-unsafe-io "$@" >&2; }
    has() { if [ -e "$1" ] || [ -L "$1" ]; then echo "has $1"; else echo "lacks $1"; fi; }
    build() { make -s clean; odin --exec make -s 2>&1 | cut -d ';' -f 1; ./main; }

    dpkg --install old.deb
    command -v cc
    build
    dpkg --install compiler.deb
    has /usr/lib/odin/bin/gcc-99

    dpkg --install new.deb
    command dpkg --verify odin-build
    has /usr/share/doc/odin-build/outdated
    has /usr/lib/odin/bin/gcc-99
    build
    dpkg --remove gcc-99
    has /usr/lib/odin/bin/gcc-99

    dpkg --install compiler.deb
    dpkg --remove odin-build
    for path in /usr/lib/odin /usr/bin/odin /usr/bin/acd /usr/share/man/man1/odin.1.gz; do has $path; done
    hash -r
    make -s clean main; ./main"#;

const EXPECTED: &str = "\
/usr/lib/odin/bin/cc
odin: 0 hits, 3 misses
42
has /usr/lib/odin/bin/gcc-99
lacks /usr/share/doc/odin-build/outdated
has /usr/lib/odin/bin/gcc-99
odin: 3 hits, 0 misses
42
lacks /usr/lib/odin/bin/gcc-99
lacks /usr/lib/odin
lacks /usr/bin/odin
lacks /usr/bin/acd
lacks /usr/share/man/man1/odin.1.gz
42
";

odin_tests::test_with!(root_mounts, dpkg_installs_upgrades_and_removes_the_package);

fn dpkg_installs_upgrades_and_removes_the_package() {
    let sandbox = with_project(Sandbox::without_links());
    let build = sandbox.call(repository().join("packaging/build-deb"));
    build.arg(sandbox.work()).arg(programs()).run().succeeds();
    sandbox.bare(OTHER_PACKAGES).succeeds();
    sandbox.bare("mkdir ../layers").succeeds();
    let private = sandbox.call("unshare");
    private
        .args(["--mount", "bash", "-ec", ON_OVERLAY, "bash", LIFE])
        .run()
        .succeeds()
        .stdout(EXPECTED);
}
