//! The way to one server: TLS, headers, deadlines and retries.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prost::Message;
use tonic::metadata::MetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{self, Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Response, Status};

use super::proxy;
use crate::failure::{AnyError, Failure, Result};
use crate::patience::{self, SLOWEST_RATE, retrying, timed};
use crate::{Address, Headers, Options, api};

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
        let endpoint = endpoint(address, options).map_err(Failure::Credentials)?;
        let credentials = Credentials(options.headers.clone());
        let channel = || InterceptedService::new(proxy::channel(&endpoint), credentials.clone());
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
        patience::request(self.timeout, size, async || {
            request(self.requests.clone()).await
        })
        .await
    }

    /// Runs a transfer for as long as `moved`, its count of bytes, keeps growing fast enough.
    pub async fn transfer<T>(
        &self,
        moved: &AtomicU64,
        mut request: impl AsyncFnMut(Channel) -> Result<T>,
    ) -> Result<T> {
        let least = (SLOWEST_RATE * self.timeout.as_secs_f64()) as u64;
        retrying(self.timeout, async || {
            let mut transfer = std::pin::pin!(request(self.requests.clone()));
            // What is counted as sent may still be on its way, so moving much earns one quiet spell.
            let mut credit = 0;
            loop {
                if let (Some(result), _) = timed(self.timeout, &mut transfer).await {
                    return result;
                }
                let earned = credit + moved.swap(0, Ordering::Relaxed);
                credit = earned
                    .checked_sub(least)
                    .ok_or(Failure::TimedOut)?
                    .min(least);
            }
        })
        .await
    }
}

fn endpoint(address: &Address, options: &Options) -> Result<Endpoint, AnyError> {
    let scheme = if address.tls { "https" } else { "http" };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{}:{}", address.host, address.port))?
        .initial_stream_window_size(WINDOW)
        .initial_connection_window_size(WINDOW);
    if !address.tls {
        return Ok(endpoint);
    }
    let pem = options.read_pem()?;
    let mut tls = ClientTlsConfig::new().domain_name(address.host.trim_matches(['[', ']']));
    tls = match pem.roots {
        Some(roots) => tls.ca_certificate(Certificate::from_pem(roots)),
        None => tls.with_native_roots(),
    };
    if let Some((certificate, key)) = pem.identity {
        tls = tls.identity(Identity::from_pem(certificate, key));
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
