//! What the two stores on HTTP share: the client, with its TLS and proxies, and what a status means.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{HeaderMap, RETRY_AFTER};
use reqwest::{Client, Request, Response, StatusCode, redirect};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use url::Url;

use super::OBJECT_SIZE;
use crate::Options;
use crate::failure::{AnyError, Denial, Failure, Result};

/// It follows no redirect, which could carry the user's headers to another host.
///
/// Loading the system's certificates takes milliseconds, so it is done only `with_tls`.
pub(super) fn client(options: &Options, with_tls: bool) -> Result<reqwest::ClientBuilder> {
    Ok(Client::builder()
        .tls_backend_preconfigured(tls(options, with_tls).map_err(Failure::Credentials)?)
        .user_agent(concat!("odin/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none()))
}

fn tls(options: &Options, with_roots: bool) -> Result<ClientConfig, AnyError> {
    let (mut roots, pem) = (RootCertStore::empty(), options.read_pem()?);
    match &pem.roots {
        Some(text) => {
            for certificate in CertificateDer::pem_slice_iter(text) {
                roots.add(certificate?)?;
            }
        }
        None if with_roots => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        None => {}
    }
    // gRPC's TLS and the signing of S3 requests use ring too, and its successor is slow to compile.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    Ok(match &pem.identity {
        Some((chain, key)) => builder.with_client_auth_cert(
            CertificateDer::pem_slice_iter(chain).collect::<Result<_, _>>()?,
            PrivateKeyDer::from_pem_slice(key)?,
        )?,
        None => builder.with_no_client_auth(),
    })
}

/// The URL of an object below `base`.
pub(super) fn below(base: &Url, name: &str) -> Url {
    let mut url = base.clone();
    url.set_path(&format!("{}/{name}", base.path().trim_end_matches('/')));
    url
}

pub(super) fn unreachable(error: reqwest::Error) -> Failure {
    Failure::Unreachable(error.without_url().into())
}

pub(super) struct Answer {
    pub status: StatusCode,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

/// Reads the whole answer, even a refusal, so that the connection can serve again.
pub(super) async fn send(client: &Client, request: Request) -> Result<Answer> {
    let mut response: Response = client.execute(request).await.map_err(unreachable)?;
    let mut body = Vec::new();
    while body.len() <= OBJECT_SIZE
        && let Some(chunk) = response.chunk().await.map_err(unreachable)?
    {
        body.extend_from_slice(&chunk);
    }
    Ok(Answer {
        status: response.status(),
        headers: std::mem::take(response.headers_mut()),
        body,
    })
}

impl Answer {
    /// The object that a `GET` asked for.
    pub fn object(self) -> Result<Option<Vec<u8>>> {
        match self.status {
            StatusCode::NOT_FOUND | StatusCode::GONE => Ok(None),
            _ => self.success().map(Some),
        }
    }

    pub fn success(self) -> Result<Vec<u8>> {
        let seconds = || self.headers.get(RETRY_AFTER)?.to_str().ok()?.parse().ok();
        let denial = match self.status.as_u16() {
            200..300 => return Ok(self.body),
            401 | 403 | 407 => Denial::Credentials,
            405 | 501 => Denial::ReadOnly,
            413 => return Err(Failure::Unfit("a file is larger than the server takes")),
            507 => Denial::Full,
            408 | 429 | 500 | 502..=504 => Denial::Busy(seconds().map(Duration::from_secs)),
            _ => Denial::Other,
        };
        Err(Failure::Declined(
            denial,
            format!("HTTP {}", self.status).into(),
        ))
    }
}
