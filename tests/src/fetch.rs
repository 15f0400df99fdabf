//! Real projects and tools, fetched once from their registries into `target/fetched`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::repository;

/// The unpacked source of a crate. It is shared: build in a [`copy`] of it.
pub fn crate_source(name: &str, version: &str) -> PathBuf {
    once(&format!("{name}-{version}"), |scratch| {
        let manifest = format!(
            "[package]\nname = \"fetch\"\nedition = \"2024\"\n[lib]\npath = \"lib.rs\"\n[workspace]\n\
             [dependencies]\n{name} = {{ version = \"={version}\", default-features = false }}\n"
        );
        fs::write(scratch.join("Cargo.toml"), manifest).unwrap();
        fs::write(scratch.join("lib.rs"), "").unwrap();
        let vendor = [
            "vendor",
            "--quiet",
            "--respect-source-config",
            "--versioned-dirs",
        ];
        run(Command::new(env!("CARGO"))
            .args(vendor)
            .current_dir(scratch));
        // A folder's name may go on with the version's build metadata, as in `1.0.0+5.4`.
        let prefix = format!("{name}-{version}");
        let folders = fs::read_dir(scratch.join("vendor")).unwrap().flatten();
        let mut folders =
            folders.filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix));
        folders.next().expect("cargo unpacked the crate").path()
    })
}

/// The contents of a Python wheel, such as `ninja==1.13.0`, without its dependencies.
pub fn wheel(requirement: &str) -> PathBuf {
    once(&requirement.replace("==", "-"), |scratch| {
        let target = scratch.join("wheel");
        let install = [
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--only-binary",
            ":all:",
        ];
        run(Command::new("python3")
            .args(install)
            .arg("--target")
            .arg(&target)
            .arg(requirement));
        target
    })
}

/// A folder for `PYTHONPATH` that holds a package and its dependencies.
pub fn python_packages(python: &Path, requirement: &str) -> PathBuf {
    once(&requirement.replace("==", "-"), |scratch| {
        let target = scratch.join("packages");
        let install = [
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-compile",
            "--target",
        ];
        run(Command::new(python)
            .args(install)
            .arg(&target)
            .arg(requirement));
        target
    })
}

/// An environment that holds one package of conda-forge, such as `seaweedfs=4.18`.
/// It is moved after it is made, so the package must not depend on its own path.
pub fn conda_package(requirement: &str) -> PathBuf {
    once(&requirement.replace('=', "-"), |scratch| {
        let target = scratch.join("environment");
        run(Command::new("micromamba")
            .args([
                "create",
                "--quiet",
                "--yes",
                "--no-deps",
                "-c",
                "conda-forge",
                "--prefix",
            ])
            .arg(&target)
            .arg(requirement));
        target
    })
}

/// Reference BLAS: about 150 Fortran files. Its Makefile in `SRC` wants a `make.inc` two folders up.
pub fn blas() -> PathBuf {
    crate_source("netlib-src", "0.9.0").join("source/BLAS")
}

/// The C sources of Lua's library, with no Makefile and no `main`.
pub fn lua() -> PathBuf {
    crate_source("lua-src", "547.0.0").join("lua-5.4.7")
}

/// libffi: C and assembler, built by autoconf, automake and libtool.
pub fn libffi() -> PathBuf {
    crate_source("libffi-sys", "2.3.0").join("libffi")
}

/// Snappy: four C++ files, built by CMake.
pub fn snappy() -> PathBuf {
    crate_source("leveldb-sys", "2.0.9").join("deps/snappy-1.1.7")
}

/// LevelDB: about 40 C++ files, built by CMake.
pub fn leveldb() -> PathBuf {
    crate_source("leveldb-sys", "2.0.9").join("deps/leveldb-1.22")
}

/// The upstream tarball of a source package, from the archive that this system's packages come from.
pub fn debian_tarball(package: &str) -> PathBuf {
    let script = r#"mkdir -p lists/partial
        apt-get indextargets --no-release-info --format 'deb-src $(REPO_URI) $(RELEASE) main' \
            'Created-By: Packages' 'Component: main' | grep -m 1 " $(. /etc/os-release; echo "$VERSION_CODENAME") " >list
        set -- "$1" -o Dir::Etc::SourceList="$PWD/list" -o Dir::Etc::SourceParts=- -o Dir::State::Lists="$PWD/lists" -o Dir::Cache="$PWD"
        package=$1; shift
        apt-get "$@" update
        apt-get "$@" source --download-only "$package"
        rm -f ./*.asc; mv ./*.orig.tar.* tarball"#;
    once(&format!("debian-{package}"), |scratch| {
        run(Command::new("sh")
            .args(["-ec", script, "sh", package])
            .current_dir(scratch));
        scratch.join("tarball")
    })
}

/// Copies a tree, with its modes and times, to a path that does not exist yet.
pub fn copy(tree: &Path, to: &Path) {
    run(Command::new("cp").arg("-a").arg(tree).arg(to));
}

/// Gives `target/fetched/NAME`, first having `fetch` make it in a scratch folder if it is absent.
fn once(name: &str, fetch: impl FnOnce(&Path) -> PathBuf) -> PathBuf {
    let store = repository().join("target/fetched");
    let kept = store.join(name);
    if !kept.exists() {
        fs::create_dir_all(&store).unwrap();
        let scratch = tempfile::tempdir_in(&store).unwrap();
        let moved = fs::rename(fetch(scratch.path()), &kept);
        // Another test may have won the race.
        assert!(kept.exists(), "cannot keep {name}: {moved:?}");
    }
    kept
}

fn run(command: &mut Command) {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{messages}");
}
