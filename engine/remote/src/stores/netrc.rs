//! Passwords from `~/.netrc`, or the file that `$NETRC` names.

use std::path::PathBuf;
use std::{env, fs};

/// The user name and the password for a host.
pub(super) fn login(host: &str) -> Option<(String, String)> {
    let in_home = || Some(PathBuf::from(env::var_os("HOME")?).join(".netrc"));
    let path = env::var_os("NETRC").map(PathBuf::from).or_else(in_home)?;
    find(&String::from_utf8_lossy(&fs::read(path).ok()?), host)
}

/// The `default` entry is not used: a password goes only to the host that it was written for.
fn find(text: &str, host: &str) -> Option<(String, String)> {
    let lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'));
    let mut words = lines.flat_map(str::split_whitespace);
    let (mut inside, mut user, mut password) = (false, "", None);
    while let Some(word) = words.next() {
        match word {
            "machine" | "default" | "macdef" if inside => break,
            "machine" => inside = words.next()?.eq_ignore_ascii_case(host),
            "login" | "password" | "account" => {
                let value = words.next()?;
                let unquoted = value
                    .strip_prefix('"')
                    .and_then(|rest| rest.strip_suffix('"'));
                match word {
                    "login" if inside => user = unquoted.unwrap_or(value),
                    "password" if inside => password = unquoted.or(Some(value)),
                    _ => {}
                }
            }
            _ => {}
        }
    }
    Some((user.to_owned(), password?.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_hosts_own_entry_counts() {
        let text = "# machine b password old\r\nmachine a login me password machine\r\n\
                    machine B\n\tpassword \"two\" login you\ndefault login any password three";
        let pair = |user: &str, password: &str| Some((user.into(), password.into()));
        assert_eq!(find(text, "a"), pair("me", "machine"));
        assert_eq!(find(text, "b"), pair("you", "two"));
        assert_eq!(find(text, "c"), None);
    }
}
