//! Passwords from `~/.netrc`, or the file that `$NETRC` names.

use std::path::PathBuf;
use std::{env, fs};

use winnow::ascii::multispace0;
use winnow::combinator::{alt, delimited, preceded, repeat};
use winnow::error::EmptyError;
use winnow::prelude::*;
use winnow::token::{any, none_of, take_till};

/// The user name and the password for a host.
pub(super) fn login(host: &str) -> Option<(String, String)> {
    let in_home = || Some(PathBuf::from(env::var_os("HOME")?).join(".netrc"));
    let path = env::var_os("NETRC").map(PathBuf::from).or_else(in_home)?;
    find(&String::from_utf8_lossy(&fs::read(path).ok()?), host)
}

/// The `default` entry is not used: a password goes only to the host that it was written for.
fn find(text: &str, host: &str) -> Option<(String, String)> {
    let lines = text.trim_start_matches('\u{feff}').lines();
    let lines = lines.filter(|line| !line.trim_start().starts_with('#'));
    let mut words = lines.flat_map(words);
    let (mut inside, mut user, mut password) = (false, String::new(), None);
    while let Some(word) = words.next() {
        match &*word {
            "machine" | "default" | "macdef" if inside => break,
            "machine" => inside = words.next()?.eq_ignore_ascii_case(host),
            "login" if inside => user = words.next()?,
            "password" if inside => password = words.next(),
            "login" | "password" | "account" => drop(words.next()),
            _ => {}
        }
    }
    Some((user, password?))
}

/// Between double quotes, a word may hold blanks, and a backslash keeps the next character.
fn words(line: &str) -> Vec<String> {
    let character = alt((preceded('\\', any::<_, EmptyError>), none_of('"')));
    let quoted = delimited('"', repeat(0.., character), '"');
    let bare = take_till(1.., char::is_whitespace).map(String::from);
    let mut words = repeat(0.., preceded(multispace0, alt((quoted, bare))));
    words.parse_next(&mut &*line).unwrap_or_default()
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
        let text = "\u{feff}machine a login it's password \"a \\\"b\\\" #c\"";
        assert_eq!(find(text, "a"), pair("it's", "a \"b\" #c"));
    }
}
