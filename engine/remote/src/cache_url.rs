//! The URL of a shared cache of any kind.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::{env, fmt};

use odin_engine::step::distributed::SharedCache;
use odin_engine::store::{Cache, Digest, Hasher};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::address::is_loopback;
use crate::backend::Backend;
use crate::{Address, Ailment, Offer, Options, Server, ahead, stores};

const FORMS: &str =
    "file:///DIR, http(s)://HOST/PATH, redis(s)://HOST, s3://BUCKET/PREFIX or grpc(s)://HOST:PORT";

const REDIS_SECRETS: &[&str] = &[stores::REDIS_PASSWORD_VARIABLE];
const S3_SECRETS: &[&str] = &[
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
];

/// Where a shared cache is. It may hold a password, which `Display` leaves out.
#[derive(Clone, PartialEq, Eq)]
pub struct CacheUrl(pub(crate) Kind);

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Kind {
    Grpc(Address),
    Folder(PathBuf),
    Http(Url),
    Redis(Url),
    S3(Url),
}

impl FromStr for CacheUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let (feature, built, kind) = match scheme {
            "grpc" | "grpcs" => return text.parse().map(Kind::Grpc).map(Self),
            "file" => ("folder", cfg!(feature = "folder"), folder(rest)),
            "http" | "https" => ("http", cfg!(feature = "http"), url(text).map(Kind::Http)),
            "redis" | "rediss" => ("redis", cfg!(feature = "redis"), redis(text)),
            "s3" => ("s3", cfg!(feature = "s3"), bucket(text)),
            _ => ("", true, Err(format!("write {FORMS}"))),
        };
        match kind {
            _ if !built => Err(format!(
                "this Odin was built without the feature `{feature}`"
            )),
            Ok(kind) => Ok(Self(kind)),
            // Such a text may hold a password, so it is not quoted.
            Err(cause) if text.contains(['@', '?']) => {
                Err(format!("this is not a server's URL; {cause}"))
            }
            Err(cause) => Err(format!("{text:?} is not a server's URL; {cause}")),
        }
    }
}

fn folder(rest: &str) -> Result<Kind, String> {
    let path = rest
        .strip_prefix("//localhost")
        .filter(|path| path.starts_with('/'));
    let path = path.or(rest.strip_prefix("//")).unwrap_or(rest);
    let path = PathBuf::from(OsString::from_vec(percent_decode_str(path).collect()));
    match path.is_absolute() {
        true => Ok(Kind::Folder(path)),
        false => Err("a folder's path must be absolute, as in file:///mnt/odin".into()),
    }
}

fn url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).map_err(|error| error.to_string())?;
    if url.host_str().is_none_or(str::is_empty) {
        Err("it names no host".into())
    } else if url.query().is_some() || url.fragment().is_some() {
        Err("it can have no `?` or `#`; in a password, write %3F and %23".into())
    } else if url.path().contains('@') {
        // The start of the password would be taken for the host, and shown.
        Err("in a password, write `/` as %2F".into())
    } else {
        Ok(url)
    }
}

fn redis(text: &str) -> Result<Kind, String> {
    let url = url(text)?;
    match url.path().trim_matches('/') {
        number if number.is_empty() || number.parse::<u16>().is_ok() => Ok(Kind::Redis(url)),
        _ => Err("only a database's number can follow the host".into()),
    }
}

fn bucket(text: &str) -> Result<Kind, String> {
    let url = url(text)?;
    match Some(url.authority()) == url.host_str() {
        true => Ok(Kind::S3(url)),
        false => {
            Err("give the server in AWS_ENDPOINT_URL, and keys as the AWS tools take them".into())
        }
    }
}

impl CacheUrl {
    /// Names the cache, without touching it. What is learnt about it is kept in `cache`.
    ///
    /// Below a [`Relay`](crate::Relay) for the same cache and credentials, calls go through that.
    pub fn open(&self, options: &Options, cache: &Cache) -> Arc<dyn SharedCache> {
        ahead::through_relay(self, options, self.connect(options, cache))
    }

    /// Forgets that the server was down and asks it anew.
    pub fn probe(&self, options: &Options, cache: &Cache) -> Result<Offer, Ailment> {
        self.connect(options, cache).probe()
    }

    pub(crate) fn connect(&self, options: &Options, cache: &Cache) -> Arc<dyn Backend> {
        match &self.0 {
            Kind::Grpc(address) => Arc::new(Server::new(address.clone(), options.clone(), cache)),
            _ => stores::open(self, options, cache),
        }
    }

    /// The address, if this is a server of the Remote Execution API.
    pub fn address(&self) -> Option<&Address> {
        match &self.0 {
            Kind::Grpc(address) => Some(address),
            _ => None,
        }
    }

    pub fn folder(&self) -> Option<&Path> {
        match &self.0 {
            Kind::Folder(path) => Some(path),
            _ => None,
        }
    }

    pub fn has_credentials(&self) -> bool {
        self.url().is_some_and(|url| url.authority().contains('@'))
    }

    /// The variables in which this kind of server's users keep their credentials.
    pub fn secret_variables(&self) -> &'static [&'static str] {
        match self.0 {
            Kind::Redis(_) => REDIS_SECRETS,
            Kind::S3(_) => S3_SECRETS,
            _ => &[],
        }
    }

    /// Whether others on the network can read what is sent to it.
    pub fn is_exposed(&self) -> bool {
        let is_here = |url: &Url| url.host_str().is_some_and(is_loopback);
        let is_plain = |url: &Url| matches!(url.scheme(), "http" | "redis") && !is_here(url);
        self.url().is_some_and(is_plain) || self.address().is_some_and(Address::is_exposed)
    }

    /// Differs between two processes unless they would call one server as one client.
    pub(crate) fn identity(&self, options: &Options) -> Digest {
        let steering: &[&str] = match self.0 {
            Kind::S3(_) => stores::S3_VARIABLES,
            _ => &[],
        };
        let variables = self.secret_variables().iter().chain(steering);
        let values = variables.map(|name| env::var_os(name).unwrap_or_default().into_vec());
        let whole = self.url().map_or("", Url::as_str);
        Hasher::new()
            .fields([&self.to_string(), whole, &options.client()])
            .fields(values)
            .finish()
    }

    fn url(&self) -> Option<&Url> {
        match &self.0 {
            Kind::Http(url) | Kind::Redis(url) | Kind::S3(url) => Some(url),
            _ => None,
        }
    }
}

impl fmt::Display for CacheUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Kind::Grpc(address) => address.fmt(f),
            Kind::Folder(path) => write!(f, "file://{}", path.display()),
            Kind::Http(url) | Kind::Redis(url) | Kind::S3(url) => {
                // A user name alone is often a token.
                let hidden = if self.has_credentials() { "***@" } else { "" };
                let rest = &url[url::Position::BeforeHost..];
                write!(f, "{}://{hidden}{rest}", url.scheme())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_shown_without_their_credentials() {
        for (text, shown) in [
            ("file:///mnt/a%20b#c", "file:///mnt/a b#c"),
            ("file://localhost/mnt", "file:///mnt"),
            ("file:/mnt/odin", "file:///mnt/odin"),
            ("https://me:hunter2@cache/odin", "https://***@cache/odin"),
            ("redis://:hunter2@cache:6380/2", "redis://***@cache:6380/2"),
            ("rediss://hunter2@cache", "rediss://***@cache"),
            ("s3://bucket/team/odin", "s3://bucket/team/odin"),
            ("grpc://cache", "grpc://cache:80"),
        ] {
            assert_eq!(text.parse::<CacheUrl>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn bad_urls_are_refused_and_passwords_are_not_quoted() {
        for text in [
            "",
            "/mnt/odin",
            "file://mnt/odin",
            "ftp://me:hunter2@cache",
            "http://",
            "http://cache/?token=hunter2",
            "http://me:1/hunter2@cache",
            "redis://:hunter2#@cache",
            "redis://cache/zero",
            "s3://key:hunter2@bucket",
            "s3://localhost:9000/bucket",
            "s3:///prefix",
        ] {
            let error = text.parse::<CacheUrl>().err().expect(text);
            assert!(!error.contains("hunter2"), "{error}");
        }
    }
}
