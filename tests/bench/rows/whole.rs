//! Builds from a tarball, with every command cached.

use odin_tests::{Sandbox, fetch};

use crate::Options;
use crate::race::{Race, Side};
use crate::table::Line;

struct Tarball {
    name: &'static str,
    package: &'static str,
    /// A script, in which `$ALL` stands before each command of the build.
    build: &'static str,
    products: &'static str,
    warm_target: f64,
}

pub fn xz(options: &Options) -> Vec<Line> {
    let xz = Tarball {
        name: "xz, autotools",
        package: "xz-utils",
        build: "$ALL ./configure; $ALL make -j2",
        products: "config.h src/liblzma/.libs/liblzma.a src/xz/.libs/xz",
        warm_target: 0.05,
    };
    xz.measure(options)
}

pub fn expat(options: &Options) -> Vec<Line> {
    let expat = Tarball {
        name: "expat, CMake and Ninja",
        package: "expat",
        build: "$ALL cmake -S expat -B b -G Ninja -DEXPAT_BUILD_DOCS=OFF; $ALL ninja -C b -j2",
        products: "b/libexpat.so b/xmlwf/xmlwf",
        warm_target: 0.20,
    };
    expat.measure(options)
}

pub fn busybox(options: &Options) -> Vec<Line> {
    let busybox = Tarball {
        name: "busybox, a dozen applets",
        package: "busybox",
        build: r"export KCONFIG_NOTIMESTAMP=1; $ALL make allnoconfig
            sed -Ei 's/^# (CONFIG_(AWK|CAT|CP|ECHO|FIND|GREP|LS|MKDIR|MV|RM|SED|SORT)) is.*/\1=y/' .config
            $ALL make -j2",
        products: "busybox",
        warm_target: 0.15,
    };
    busybox.measure(options)
}

impl Tarball {
    fn measure(&self, options: &Options) -> Vec<Line> {
        let sandbox = &Sandbox::without_links();
        sandbox.write("build", self.build);
        let unpack = format!(
            "rm -rf tree; mkdir tree; tar -C tree --strip-components=1 -xf {}",
            shell_words::quote(&fetch::debian_tarball(self.package).to_string_lossy())
        );
        let race = Race {
            directory: "tree",
            before: &unpack,
            warm_ups: 0,
            ..Race::new(sandbox, "sh -e ../build", self.products, options.rounds(1))
        };
        let odin = || Side::odin().env("ALL", "odin --all --exec");
        let checksums = || {
            let sums = sandbox.bare(&format!("cd tree; cksum {}", self.products));
            sums.succeeds().out().to_owned()
        };
        let [bare, cold] = race.run([Side::bare(), odin().before("rm -rf $ODIN")]);
        let expected = checksums();
        // The second build confirms what the first could not store at once.
        let [warm] = Race {
            warm_ups: 1,
            rounds: options.rounds(3),
            ..race
        }
        .run([odin()]);
        assert_eq!(checksums(), expected, "a warm build gave other bytes");
        vec![
            Line::new(format!("{}, `--all`, third build", self.name), &warm)
                .beside(&bare)
                .at_most(self.warm_target),
            Line::new("The same, empty cache", &cold)
                .beside(&bare)
                .at_most(1.25),
        ]
    }
}
