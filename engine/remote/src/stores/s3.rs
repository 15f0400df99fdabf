//! An S3 bucket as a store.
//!
//! `object_store` finds and renews the keys, and signs. The requests go through `web`, so that
//! statuses, certificates and proxies mean the same as for any HTTP server.

use std::env;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, AwsAuthorizer, AwsCredentialProvider};
use object_store::client::{HttpClient, HttpConnector, HttpRequest};
use object_store::{ClientOptions, RetryConfig};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use reqwest::header::HeaderMap;
use reqwest::{Client, Method, Request};
use url::Url;

use super::Store;
use super::aws::Account;
use super::web::{self, Answer};
use crate::Options;
use crate::failure::{AnyError, Denial, Failure, Result};

/// The characters that a signed path has escaped.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b'/');

pub(super) struct S3 {
    client: Client,
    /// The URL of the prefix in the bucket.
    base: Url,
    headers: HeaderMap,
    region: String,
    keys: Option<AwsCredentialProvider>,
}

impl Store for S3 {
    type Place = Url;
    const REMEDY: &str = "check the bucket's name, AWS_REGION and AWS_ENDPOINT_URL";
    const DENIAL_REMEDY: &str =
        "check the AWS keys or profile, and that they may get and list the bucket's objects";

    fn new(url: &Url, options: &Options) -> Result<Self> {
        let variable = |name: &str| env::var(name).ok().filter(|value| !value.is_empty());
        let options = &Options {
            roots: (options.roots.clone()).or_else(|| variable("AWS_CA_BUNDLE").map(Into::into)),
            ..options.clone()
        };
        let account = Account::read(&variable).map_err(no_keys)?;
        let base = base(url, &account).map_err(|error| Failure::Declined(Denial::Other, error))?;
        let client = web::client(options, base.scheme() == "https")?.build();
        let keys = account
            .keys
            .map(|keys| provider(keys, &account.region, options));
        Ok(Self {
            client: client.map_err(web::unreachable)?,
            base,
            headers: options.headers.for_http(),
            keys: keys.transpose()?,
            region: account.region,
        })
    }

    async fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.send(Method::GET, name, &[]).await?.object()
    }

    async fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.send(Method::PUT, name, bytes)
            .await?
            .success()
            .map(drop)
    }
}

impl S3 {
    async fn send(&self, method: Method, name: &str, body: &[u8]) -> Result<Answer> {
        let url = web::below(&self.base, name);
        let mut signed = HttpRequest::new(body.to_vec().into());
        *signed.method_mut() = method.clone();
        *signed.uri_mut() = url
            .as_str()
            .parse()
            .map_err(|_| Failure::Unfit("the URL is too long"))?;
        *signed.headers_mut() = self.headers.clone();
        if let Some(keys) = &self.keys {
            let keys = keys.get_credential().await.map_err(no_keys)?;
            AwsAuthorizer::new(&keys, "s3", &self.region)
                .try_authorize(&mut signed, None)
                .map_err(no_keys)?;
        }
        let mut request = Request::new(method, url);
        *request.headers_mut() = signed.into_parts().0.headers;
        *request.body_mut() = (!body.is_empty()).then(|| body.to_vec().into());
        let answer = web::send(&self.client, request).await?;
        let says = |code| {
            !answer.status.is_success() && String::from_utf8_lossy(&answer.body).contains(code)
        };
        match says("<Code>NoSuchBucket<") {
            true => Err(Failure::Incapable("has no such bucket")),
            false => Ok(answer),
        }
    }
}

/// Amazon wants the bucket in the host's name, unless a dot in it would defeat the certificate.
fn base(url: &Url, account: &Account) -> Result<Url, AnyError> {
    let (bucket, region) = (url.host_str().unwrap_or_default(), &account.region);
    let domain = if region.starts_with("cn-") {
        "amazonaws.com.cn"
    } else {
        "amazonaws.com"
    };
    let top = match &account.endpoint {
        Some(endpoint) => format!("{}/{bucket}", endpoint.trim_end_matches('/')),
        None if bucket.contains('.') => format!("https://s3.{region}.{domain}/{bucket}"),
        None => format!("https://{bucket}.s3.{region}.{domain}"),
    };
    let base = Url::parse(&top)
        .ok()
        .filter(|base| matches!(base.scheme(), "http" | "https"));
    let base = base.ok_or("the endpoint is not an http:// or https:// URL")?;
    let prefix = Vec::from_iter(percent_decode_str(url.path().trim_matches('/')));
    Ok(web::below(
        &base,
        &percent_encode(&prefix, ESCAPED).to_string(),
    ))
}

fn provider(
    settings: Vec<(AmazonS3ConfigKey, String)>,
    region: &str,
    options: &Options,
) -> Result<AwsCredentialProvider> {
    // Of the services that hand out keys, only STS is beyond this machine's own network.
    let uses_sts = settings
        .iter()
        .any(|(key, _)| *key == AmazonS3ConfigKey::WebIdentityTokenFile);
    let client = web::client(options, uses_sts)?;
    let client = if uses_sts { client } else { client.no_proxy() };
    let retry = RetryConfig {
        max_retries: 0,
        ..RetryConfig::default()
    };
    let builder = AmazonS3Builder::new()
        .with_bucket_name("unused")
        .with_region(region)
        .with_retry(retry)
        .with_http_connector(Connector(client.build().map_err(web::unreachable)?));
    let builder = settings.into_iter().fold(builder, |builder, (key, value)| {
        builder.with_config(key, value)
    });
    Ok(builder.build().map_err(no_keys)?.credentials().clone())
}

fn no_keys(error: impl Into<AnyError>) -> Failure {
    Failure::Declined(Denial::Credentials, error.into())
}

#[derive(Debug)]
struct Connector(Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This only spells URLs: nothing here makes a request.
    #[test]
    fn a_bucket_is_addressed_as_its_server_expects() {
        for (url, endpoint, expected) in [
            ("s3://b", None, "https://b.s3.eu-west-1.amazonaws.com/n"),
            (
                "s3://b.c/p/",
                None,
                "https://s3.eu-west-1.amazonaws.com/b.c/p/n",
            ),
            (
                "s3://b/c++ é/q",
                Some("http://127.0.0.1:9/"),
                "http://127.0.0.1:9/b/c%2B%2B%20%C3%A9/q/n",
            ),
        ] {
            let account = Account {
                region: "eu-west-1".into(),
                endpoint: endpoint.map(Into::into),
                keys: None,
            };
            let base = base(&url.parse().unwrap(), &account).unwrap();
            assert_eq!(web::below(&base, "n").as_str(), expected);
        }
    }
}
