//! Login directories, for `~` and `~name`.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::process::Command;
use std::{env, fs};

use bstr::ByteSlice;

/// The login directory of `user`, or our own for the empty name.
pub(super) fn login_directory(user: &[u8]) -> Option<Vec<u8>> {
    const NAME: usize = 0;
    const UID: usize = 2;
    if !user.is_empty() {
        return look_up(NAME, user);
    }
    let uid = rustix::process::getuid().as_raw().to_string();
    look_up(UID, uid.as_bytes()).or_else(|| env::var_os("HOME").map(OsStringExt::into_vec))
}

/// Asks `getent` rather than the C library, whose name services a static program cannot load.
fn look_up(column: usize, key: &[u8]) -> Option<Vec<u8>> {
    const DIRECTORY: usize = 5;
    let search = |table: Vec<u8>| {
        let entry = table
            .lines()
            .find(|line| line.split_str(":").nth(column) == Some(key))?;
        entry.split_str(":").nth(DIRECTORY).map(<[u8]>::to_vec)
    };
    fs::read("/etc/passwd").ok().and_then(search).or_else(|| {
        let mut getent = Command::new("getent");
        search(
            getent
                .args(["passwd", "--"])
                .arg(OsStr::from_bytes(key))
                .output()
                .ok()?
                .stdout,
        )
    })
}
