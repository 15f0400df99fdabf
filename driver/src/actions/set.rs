//! `odin --set` and `odin --allow`: changes to the user's settings file.

use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use tempfile::NamedTempFile;

use crate::settings::{Change, Layer, Origin, Settings};

/// Makes all of the changes, or none.
pub(crate) fn set(assignments: &[OsString], settings: &Settings) -> Result<()> {
    let changes = assignments.iter().map(|word| Change::parse(word));
    let changes = changes.collect::<Result<Vec<_>, _>>()?;
    save(&changes, settings)?;
    for definition in changes.iter().map(|change| change.definition) {
        let rival = match settings.value_of(definition).1 {
            Origin::Environment => format!("${}", definition.variable),
            Origin::File {
                layer: Layer::Project { .. },
                ..
            } => "this project's odin.toml".into(),
            _ => continue,
        };
        outln!("{} is saved, but {rival} overrides it.", definition.key)?;
    }
    Ok(())
}

pub(crate) fn allow(settings: &Settings) -> Result<()> {
    let folder = settings
        .project_folder()
        .context("there is no odin.toml of yours in this folder or above it")?;
    let change = settings
        .allowance(folder)
        .map_err(|cause| anyhow!("cannot allow {}: {cause}", folder.display()))?;
    save(&[change], settings)?;
    outln!(
        "The odin.toml in {} may now name servers, credentials, paths and commands.",
        folder.display()
    )
}

fn save(changes: &[Change], settings: &Settings) -> Result<()> {
    let path = settings.user_file.as_deref();
    let path = path.context("neither XDG_CONFIG_HOME nor HOME is set")?;
    rewrite(path, changes).with_context(|| format!("cannot change {}", path.display()))
}

/// Replaces the file whole, since compiles may be reading it.
fn rewrite(path: &Path, changes: &[Change]) -> Result<()> {
    // A link into a repository of dotfiles stays a link.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().unwrap_or(&path);
    fs::create_dir_all(folder)?;
    let lock = File::open(folder)?;
    // Without the lock, only a change made at the same time is lost.
    odin_engine::store::lock_briefly(&lock);
    let (mut text, mut mode) = match fs::read(&path) {
        Ok(text) => (text, fs::metadata(&path)?.permissions().mode()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => (Vec::new(), 0o600),
        Err(error) => return Err(error.into()),
    };
    for change in changes {
        text = change.apply(&text).map_err(anyhow::Error::msg)?;
        if change.definition.may_be_secret_in(&text) {
            mode &= 0o700;
        }
    }
    let mut draft = NamedTempFile::new_in(folder)?;
    draft.write_all(&text)?;
    draft
        .as_file()
        .set_permissions(Permissions::from_mode(mode))?;
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    Ok(())
}
