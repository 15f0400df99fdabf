//! How to talk to servers, whichever they are.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use odin_engine::store::{Digest, Hasher};
use tonic::metadata::{AsciiMetadataKey, AsciiMetadataValue, MetadataMap};

use crate::blob::hexadecimal;

#[derive(Clone)]
pub struct Options {
    /// Takes results from the shared cache, and gives it none.
    pub read_only: bool,
    /// How long a server may leave a request unanswered.
    pub timeout: Duration,
    /// How many jobs one execution server is given at once.
    pub jobs: usize,
    /// A PEM file of the certificates to trust, in place of the system's.
    pub roots: Option<PathBuf>,
    /// A PEM file of the client's certificate, and of its key unless that has a file of its own.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub headers: Headers,
    pub platform: Platform,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            read_only: false,
            timeout: Duration::from_secs(2),
            jobs: 64,
            roots: None,
            certificate: None,
            key: None,
            headers: Headers::default(),
            platform: Platform::default(),
        }
    }
}

/// The contents of the files that the options name.
pub(crate) struct Pem {
    pub roots: Option<Vec<u8>>,
    /// The client's certificate and its key.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

impl Options {
    /// Describes who is calling, without giving a token away.
    pub(crate) fn client(&self) -> String {
        let headers = self.headers.0.iter();
        let texts = headers.flat_map(|(name, value)| [name.as_str().as_bytes(), value.as_bytes()]);
        let headers = fingerprint(Hasher::new().fields(texts).finish());
        format!(
            "{:?}",
            (&self.roots, &self.certificate, headers, &self.platform)
        )
    }

    pub(crate) fn read_pem(&self) -> Result<Pem, String> {
        let read =
            |path: &PathBuf| fs::read(path).map_err(|error| format!("{}: {error}", path.display()));
        let identity = |certificate| -> Result<_, String> {
            let key = self.key.as_ref().unwrap_or(certificate);
            Ok((read(certificate)?, read(key)?))
        };
        Ok(Pem {
            roots: self.roots.as_ref().map(read).transpose()?,
            identity: self.certificate.as_ref().map(identity).transpose()?,
        })
    }
}

/// Enough of a secret's digest to tell two clients apart, and too little to find the secret by.
pub(crate) fn fingerprint(digest: Digest) -> String {
    hexadecimal(&digest.as_bytes()[..4])
}

/// Headers for every request. They hold tokens, so nothing can print them.
#[derive(Clone, Default)]
pub struct Headers(Vec<(AsciiMetadataKey, AsciiMetadataValue)>);

impl FromStr for Headers {
    type Err = String;

    /// Reads `name=value` or `name: value`, separated by commas or newlines.
    fn from_str(text: &str) -> Result<Self, String> {
        let header = |item: &str| {
            let (name, value) = item.split_once(['=', ':'])?;
            let mut value: AsciiMetadataValue = value.trim().parse().ok()?;
            value.set_sensitive(true);
            Some((name.trim().to_ascii_lowercase().parse().ok()?, value))
        };
        let headers = items(text).zip(1..).map(|(item, number)| {
            header(item).ok_or_else(|| format!("header {number} is not of the form name=value"))
        });
        headers.collect::<Result<_, _>>().map(Self)
    }
}

impl Headers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn add_to(&self, metadata: &mut MetadataMap) {
        for (name, value) in &self.0 {
            metadata.append(name, value.clone());
        }
    }

    #[cfg(feature = "http")]
    pub(crate) fn for_http(&self) -> reqwest::header::HeaderMap {
        let mut metadata = MetadataMap::new();
        self.add_to(&mut metadata);
        metadata.into_headers()
    }

    /// Blanks out the values in a server's message, which may quote them.
    pub(crate) fn redact(&self, message: &str) -> String {
        let values = self.0.iter().filter_map(|(_, value)| value.to_str().ok());
        let words = values.flat_map(str::split_whitespace);
        words.fold(message.to_owned(), |message, word| {
            message.replace(word, "***")
        })
    }
}

/// The properties that choose a worker, sorted as the protocol demands.
#[derive(Clone, Debug, Default)]
pub struct Platform(pub(crate) BTreeSet<(String, String)>);

impl FromStr for Platform {
    type Err = String;

    /// Reads `name=value`, separated by commas or newlines.
    fn from_str(text: &str) -> Result<Self, String> {
        let property = |item: &str| match item.split_once('=') {
            Some((name, value)) => Ok((name.trim().to_owned(), value.trim().to_owned())),
            None => Err(format!("{item:?} is not of the form name=value")),
        };
        items(text)
            .map(property)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

fn items(text: &str) -> impl Iterator<Item = &str> {
    text.split([',', '\n'])
        .map(str::trim)
        .filter(|item| !item.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_take_both_forms_and_stay_out_of_messages() {
        let headers: Headers = "Authorization: Bearer c2VjcmV0==, x-key=a:b"
            .parse()
            .unwrap();
        let mut metadata = MetadataMap::new();
        headers.add_to(&mut metadata);
        assert_eq!(metadata.get("authorization").unwrap(), "Bearer c2VjcmV0==");
        assert_eq!(metadata.get("x-key").unwrap(), "a:b");
        assert_eq!(headers.redact("bad token c2VjcmV0==!"), "bad token ***!");

        let error = "a=b, Bearer secret".parse::<Headers>().err().unwrap();
        assert_eq!(error, "header 2 is not of the form name=value");
    }
}
