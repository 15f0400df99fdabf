//! A server that takes `GET` and `PUT` as a store. With WebDAV, missing folders are made.

use percent_encoding::percent_decode_str;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use reqwest::{Client, Method};
use url::Url;

use super::web::{self, Answer};
use super::{Store, netrc};
use crate::Options;
use crate::failure::Result;

pub(super) struct Http {
    client: Client,
    /// Without credentials.
    base: Url,
    headers: HeaderMap,
    /// A user name and a password.
    login: Option<(String, String)>,
}

impl Store for Http {
    type Place = Url;
    const REMEDY: &str =
        "check the URL, the server's log, and http_proxy, https_proxy and no_proxy";
    const DENIAL_REMEDY: &str =
        "check the password in the URL or ~/.netrc, or the token in ODINREMOTEHEADERS";

    fn new(url: &Url, options: &Options) -> Result<Self> {
        let (headers, mut base) = (options.headers.for_http(), url.clone());
        // Both fail only for a URL without a host.
        let _ = (base.set_username(""), base.set_password(None));
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login = if headers.contains_key(AUTHORIZATION) {
            None
        } else if base != *url {
            Some((decode(url.username()), decode(url.password().unwrap_or(""))))
        } else {
            url.host_str().and_then(netrc::login)
        };
        let client = web::client(options, url.scheme() == "https")?.build();
        Ok(Self {
            client: client.map_err(web::unreachable)?,
            base,
            headers,
            login,
        })
    }

    async fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.send(Method::GET, self.url(name), &[]).await?.object()
    }

    async fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let put = || self.send(Method::PUT, self.url(name), bytes);
        let mut answer = put().await?;
        // WebDAV says 409 for a missing folder; nginx says 500, and some others 404.
        if matches!(answer.status.as_u16(), 404 | 409 | 500) {
            let make_folder = Method::from_bytes(b"MKCOL").expect("it is a token");
            let folders = name.match_indices('/').map(|(end, _)| &name[..=end]);
            for folder in [""].into_iter().chain(folders) {
                self.send(make_folder.clone(), self.url(folder), &[])
                    .await?;
            }
            answer = put().await?;
        }
        answer.success().map(drop)
    }
}

impl Http {
    fn url(&self, name: &str) -> Url {
        web::below(&self.base, name)
    }

    async fn send(&self, method: Method, url: Url, body: &[u8]) -> Result<Answer> {
        let mut request = self.client.request(method, url);
        if let Some((user, password)) = &self.login {
            request = request.basic_auth(user, Some(password));
        }
        if !body.is_empty() {
            request = request.body(body.to_vec());
        }
        let request = request.headers(self.headers.clone()).build();
        web::send(&self.client, request.map_err(web::unreachable)?).await
    }
}
