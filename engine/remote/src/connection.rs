//! The way to one server: TLS, headers, deadlines and retries.

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prost::Message;
use tokio::time::{sleep, timeout};
use tonic::metadata::MetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{self, Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Response, Status};

use crate::failure::{Failure, Result};
use crate::{Address, Headers, Options, api, resolver};

/// A link that carries fewer bytes a second than this is slower than building.
const SLOWEST_RATE: f64 = 256e3;
/// Large enough for a whole batch to arrive without a pause for acknowledgement.
const WINDOW: u32 = 4 << 20;

pub(crate) type Channel = InterceptedService<transport::Channel, Credentials>;

pub(crate) struct Connection {
    requests: Channel,
    /// Waiting for jobs has a connection of its own, so that it cannot use up the streams that a
    /// server allows on one.
    jobs: Channel,
    instance: String,
    pub timeout: Duration,
}

impl Connection {
    /// Connects at the first call. It must be made inside the runtime.
    pub fn new(address: &Address, options: &Options) -> Result<Self> {
        resolver::use_no_plug_ins();
        let endpoint = endpoint(address, options).map_err(Failure::Credentials)?;
        let credentials = Credentials(options.headers.clone());
        let channel = || InterceptedService::new(endpoint.connect_lazy(), credentials.clone());
        Ok(Self {
            requests: channel(),
            jobs: channel(),
            instance: address.instance.clone(),
            timeout: options.timeout,
        })
    }

    pub fn instance(&self) -> String {
        self.instance.clone()
    }

    pub fn job_channel(&self) -> Channel {
        self.jobs.clone()
    }

    /// Makes a request that carries about `size` bytes. All tries share one deadline.
    pub async fn call<T>(
        &self,
        size: u64,
        request: impl AsyncFn(Channel) -> Result<Response<T>, Status>,
    ) -> Result<T> {
        self.exchange(size, async |channel| {
            Ok(request(channel).await?.into_inner())
        })
        .await
    }

    /// The same, for a request whose answer needs a look before it counts as a success.
    pub async fn exchange<T>(
        &self,
        size: u64,
        request: impl AsyncFn(Channel) -> Result<T>,
    ) -> Result<T> {
        let deadline = self.timeout + Duration::from_secs_f64(size as f64 / SLOWEST_RATE);
        let tries = retrying(async || request(self.requests.clone()).await);
        timeout(deadline, tries)
            .await
            .map_err(|_| Failure::TimedOut)?
    }

    /// Runs a transfer for as long as `moved`, its count of bytes, keeps growing fast enough.
    pub async fn transfer<T>(
        &self,
        moved: &AtomicU64,
        mut request: impl AsyncFnMut(Channel) -> Result<T>,
    ) -> Result<T> {
        let mut tries = std::pin::pin!(retrying(async || request(self.requests.clone()).await));
        let least = (SLOWEST_RATE * self.timeout.as_secs_f64()) as u64;
        // What is counted as sent may still be on its way, so moving much earns one quiet spell.
        let mut credit = 0;
        loop {
            if let Ok(result) = timeout(self.timeout, &mut tries).await {
                return result;
            }
            let earned = credit + moved.swap(0, Ordering::Relaxed);
            credit = earned
                .checked_sub(least)
                .ok_or(Failure::TimedOut)?
                .min(least);
        }
    }
}

async fn retrying<T>(mut attempt: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let mut tries = 0;
    loop {
        tries += 1;
        match attempt().await {
            Ok(answer) => return Ok(answer),
            Err(failure) => sleep(failure.pause_before_retry(tries).ok_or(failure)?).await,
        }
    }
}

type AnyError = Box<dyn std::error::Error + Send + Sync>;

fn endpoint(address: &Address, options: &Options) -> Result<Endpoint, AnyError> {
    let scheme = if address.tls { "https" } else { "http" };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{}:{}", address.host, address.port))?
        .initial_stream_window_size(WINDOW)
        .initial_connection_window_size(WINDOW);
    if !address.tls {
        return Ok(endpoint);
    }
    let read = |path: &Path| fs::read(path).map_err(|error| format!("{}: {error}", path.display()));
    let mut tls = ClientTlsConfig::new().domain_name(address.host.trim_matches(['[', ']']));
    tls = match &options.roots {
        Some(roots) => tls.ca_certificate(Certificate::from_pem(read(roots)?)),
        None => tls.with_native_roots(),
    };
    if let Some(certificate) = &options.certificate {
        let key = options.key.as_ref().unwrap_or(certificate);
        tls = tls.identity(Identity::from_pem(read(certificate)?, read(key)?));
    }
    Ok(endpoint.tls_config(tls)?)
}

/// Adds the user's headers, and our name for the server's logs, to each request.
#[derive(Clone)]
pub(crate) struct Credentials(Headers);

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let tool_details = Some(api::ToolDetails {
            tool_name: "odin".into(),
            tool_version: env!("CARGO_PKG_VERSION").into(),
        });
        let about = api::RequestMetadata {
            tool_details,
            ..Default::default()
        }
        .encode_to_vec();
        let metadata = request.metadata_mut();
        metadata.insert_bin(
            "build.bazel.remote.execution.v2.requestmetadata-bin",
            MetadataValue::from_bytes(&about),
        );
        self.0.add_to(metadata);
        Ok(request)
    }
}
