//! The packages of one cache: `PKGS`, `ENV`, and the manifest from which both can be made again.
//!
//! Writers take turns under a lock and put each file in place by rename. Readers take no lock.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use bstr::{BString, ByteVec};

use super::library::{self, Discovery, as_path};
use super::manifest::Manifest;
use super::texts::Texts;
use super::{EmbeddedFile, Environment, check, embedded, load};
use crate::graph::Graph;
use crate::text::{Diagnostic, Source};

const MANIFEST: &str = "PKGS.manifest";
const LOCK: &str = "PKGS.lock";

/// A cache's packages, and where they come from.
pub struct Installation<'a> {
    /// `$ODINCACHE`, an absolute path.
    pub directory: &'a Path,
    /// The default library.
    pub library: &'static [EmbeddedFile],
    /// The source of `$ODINPATH`, `$ODINPKGS` and the declared variables.
    pub environment: Environment<'a>,
}

/// Packages that are ready for use.
pub struct Installed {
    pub graph: Graph,
    manifest: Manifest,
}

impl Installation<'_> {
    /// The packages as they were installed, or a fresh installation if there is none.
    /// Missing files, and the embedded packages of another release, are replaced.
    pub fn open(&self) -> Result<Installed, Diagnostic> {
        if let Some(manifest) = self.read_manifest()
            && manifest
                .embedded
                .is_none_or(|digest| digest == embedded::digest(self.library))
        {
            let installed = self.load(manifest, false)?;
            if self.is_intact(&installed) {
                return Ok(installed);
            }
        }
        let _lock = self.lock()?;
        match self.read_manifest() {
            Some(manifest) => self.install(manifest),
            None => self.install(self.discover(&[])?),
        }
    }

    /// Finds the packages and reads the variables afresh. If that fails, the old ones stay.
    pub fn reinstall(&self) -> Result<Installed, Diagnostic> {
        self.reinstall_with(&[])
    }

    /// Like [`Installation::open`], with a project's own `libraries` ahead of `$ODINPATH`.
    ///
    /// These are sources of the project, so they are installed again whenever they have changed.
    pub fn open_with(&self, libraries: &[PathBuf]) -> Result<Installed, Diagnostic> {
        let found = self.discover(libraries)?;
        let is_current =
            |old: Manifest| old.packages == found.packages && old.changed_text().is_none();
        if self.read_manifest().is_some_and(is_current) {
            return self.open();
        }
        self.reinstall_with(libraries)
    }

    /// Like [`Installation::reinstall`], with a project's own `libraries` ahead of `$ODINPATH`.
    pub fn reinstall_with(&self, libraries: &[PathBuf]) -> Result<Installed, Diagnostic> {
        let _lock = self.lock()?;
        self.install(self.discover(libraries)?)
    }

    fn read_manifest(&self) -> Option<Manifest> {
        Manifest::decode(&fs::read(self.directory.join(MANIFEST)).ok()?)
    }

    fn lock(&self) -> Result<File, Diagnostic> {
        let lock = fs::create_dir_all(self.directory)
            .and_then(|()| File::create(self.directory.join(LOCK)));
        let lock = lock.map_err(|error| self.failure(&error))?;
        // Without the lock, the renames still keep each file whole.
        crate::store::lock::exclusive(&lock);
        Ok(lock)
    }

    fn failure(&self, error: &io::Error) -> Diagnostic {
        Diagnostic::io("install the packages in", self.directory, error)
    }

    fn discover(&self, libraries: &[PathBuf]) -> Result<Manifest, Diagnostic> {
        let variable =
            |name: &str| (self.environment)(name.as_ref()).filter(|value| !value.is_empty());
        let search_path = variable("ODINPATH").unwrap_or_default();
        let mut manifest = Manifest {
            search_path: search_path.as_bytes().into(),
            ..Manifest::default()
        };
        let replacement = variable("ODINPKGS");
        let mut found = Discovery::default();
        let entries = libraries.iter().cloned();
        let entries = entries.chain(library::entries(&search_path));
        for entry in entries.chain(replacement.iter().flat_map(|path| library::entries(path))) {
            found.add(&entry)?;
        }
        if replacement.is_none() {
            manifest.embedded = Some(embedded::digest(self.library));
        }
        for package in std::mem::take(&mut found.without_graphs) {
            let mut standard = embedded::package_names(self.library);
            let is_standard = replacement.is_none() && standard.any(|name| name == package.name);
            if !is_standard && !found.has(&package.name) {
                let file = package.graph_file().into_os_string().into_vec();
                manifest.texts.insert(file.into(), BString::default());
                found.packages.push(package);
            }
        }
        manifest.packages = found.packages;
        Ok(manifest)
    }

    fn install(&self, mut manifest: Manifest) -> Result<Installed, Diagnostic> {
        manifest.embedded = manifest.embedded.map(|_| embedded::digest(self.library));
        let installed = self.load(manifest, true)?;
        self.write(&installed)
            .map_err(|error| self.failure(&error))?;
        Ok(installed)
    }

    /// Makes the graph. Whatever the manifest lacks is read now and added to it.
    fn load(&self, mut manifest: Manifest, with_checks: bool) -> Result<Installed, Diagnostic> {
        let texts = self.texts(&mut manifest)?;
        let mut overrides = |name: &[u8]| {
            let current =
                || (self.environment)(OsStr::from_bytes(name)).map(|value| value.into_vec().into());
            manifest
                .overrides
                .entry(name.into())
                .or_insert_with(current)
                .clone()
                .map(Vec::from)
        };
        let (mut graph, origins) = load::load(
            &texts,
            self.directory.as_os_str().as_bytes(),
            &mut overrides,
        )?;
        if with_checks {
            check::check(&graph, &origins)?;
        }
        let mut hasher = blake3::Hasher::new();
        texts.hash(hasher.update(&variables_file(&graph)));
        graph.set_fingerprint(hasher.finalize().into());
        Ok(Installed { graph, manifest })
    }

    fn texts(&self, manifest: &mut Manifest) -> Result<Texts, Diagnostic> {
        let mut texts = Texts::default();
        for package in &manifest.packages {
            texts.add_package(&package.name, package.directory().into(), &mut |path| {
                let key = BString::from(path.as_os_str().as_bytes());
                if let Some(text) = manifest.texts.get(&key) {
                    return Source::decode(path, text.to_vec());
                }
                let source = Source::read(path)?;
                manifest.texts.insert(key, source.text().into());
                Ok(source)
            })?;
        }
        let root = self.packages_directory();
        let shown: Vec<_> = self.embedded_packages(manifest).collect();
        let is_base = |name| manifest.embedded.is_some() && embedded::is_base(self.library, name);
        let names = embedded::package_names(self.library);
        for name in names.filter(|name| shown.contains(name) || is_base(name)) {
            let mut read = |path: &Path| {
                embedded::read(self.library, path.strip_prefix(&root).unwrap_or(path))
            };
            texts.add_package(name, root.join(as_path(name)), &mut read)?;
        }
        if manifest.embedded.is_some() {
            let is_standard =
                |name: &[u8]| embedded::package_names(self.library).any(|own| own == name);
            texts.yield_names(is_standard, embedded::yielded_names(self.library))?;
        }
        texts.add_builtin();
        Ok(texts)
    }

    fn packages_directory(&self) -> PathBuf {
        self.directory.join("PKGS")
    }

    /// Those that no package of the user's hides.
    fn embedded_packages<'m>(
        &self,
        manifest: &'m Manifest,
    ) -> impl Iterator<Item = &'static [u8]> + use<'m> {
        let is_hidden = |name: &[u8]| manifest.packages.iter().any(|package| package.name == name);
        embedded::package_names(self.library)
            .filter(move |name| manifest.embedded.is_some() && !is_hidden(name))
    }

    fn is_intact(&self, Installed { graph, manifest }: &Installed) -> bool {
        let root = self.packages_directory();
        let is_there = |file: &EmbeddedFile| {
            fs::metadata(root.join(file.path))
                .is_ok_and(|found| found.len() == file.contents.len() as u64)
        };
        holds(&self.directory.join("ENV"), &variables_file(graph))
            && manifest
                .packages
                .iter()
                .all(|package| is_linked(&root, package))
            && self
                .embedded_packages(manifest)
                .flat_map(|name| embedded::files_of(self.library, name))
                .all(is_there)
    }

    fn write(&self, Installed { graph, manifest }: &Installed) -> io::Result<()> {
        let root = self.packages_directory();
        fs::create_dir_all(&root)?;
        self.remove_strays(manifest)?;
        for package in manifest
            .packages
            .iter()
            .filter(|package| !is_linked(&root, package))
        {
            symlink(package.directory(), root.join(as_path(&package.name)))?;
        }
        for file in self
            .embedded_packages(manifest)
            .flat_map(|name| embedded::files_of(self.library, name))
        {
            put(&root.join(file.path), file.contents, file.executable)?;
        }
        put(&self.directory.join("ENV"), &variables_file(graph), false)?;
        put(&self.directory.join(MANIFEST), &manifest.encode()?, false)
    }

    /// Removes every entry of `PKGS` that is not the right link, or the folder of an embedded package.
    fn remove_strays(&self, manifest: &Manifest) -> io::Result<()> {
        let root = self.packages_directory();
        for entry in fs::read_dir(&root)? {
            let entry = entry?;
            let name = entry.file_name().into_vec();
            if entry.file_type()?.is_dir() {
                if !self
                    .embedded_packages(manifest)
                    .any(|embedded| embedded == name)
                {
                    fs::remove_dir_all(entry.path())?;
                }
            } else if !manifest
                .packages
                .iter()
                .any(|package| package.name == name && is_linked(&root, package))
            {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

impl Installed {
    /// Something that has changed since the installation, and that only reinstalling takes in.
    pub fn outdated_by(&self, search_path: Option<OsString>) -> Option<String> {
        if search_path.is_some_and(|path| self.manifest.search_path != path.as_bytes()) {
            return Some("$ODINPATH".to_owned());
        }
        self.manifest.changed_text().map(BString::to_string)
    }
}

/// The contents of `ENV`, which third-party tools read.
fn variables_file(graph: &Graph) -> Vec<u8> {
    let mut text = format!("{}\n", graph.variables().count()).into_bytes();
    for variable in graph.variables() {
        text.push_str([&variable.name[..], b"=", &variable.value, b"\x01\n"].concat());
    }
    text
}

fn is_linked(root: &Path, package: &library::Found) -> bool {
    fs::read_link(root.join(as_path(&package.name)))
        .is_ok_and(|target| target == package.directory())
}

fn holds(path: &Path, contents: &[u8]) -> bool {
    fs::read(path).is_ok_and(|found| found == contents)
}

/// Leaves a file that is right alone, so that its stamp and those of its readers stay valid.
fn put(path: &Path, contents: &[u8], executable: bool) -> io::Result<()> {
    let is_executable =
        || fs::metadata(path).is_ok_and(|found| found.permissions().mode() & 0o100 != 0);
    if holds(path, contents) && is_executable() == executable {
        return Ok(());
    }
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    let mode = if executable { 0o777 } else { 0o666 };
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(mode))
        .tempfile_in(folder)?;
    file.write_all(contents)?;
    // Closed first: a program that is open for writing cannot be run.
    Ok(file.into_temp_path().persist(path)?)
}
