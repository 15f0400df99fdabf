//! Reaches a server through the HTTP proxy that `https_proxy` or `http_proxy` names.

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::Matcher;
use tonic::transport::{Channel, Endpoint, Uri};
use tower::{ServiceExt, service_fn};

use crate::address::is_loopback;

/// A channel that connects at its first request.
///
/// Proxies often tunnel only to port 443 of outside hosts, so after a refusal it goes direct.
pub(super) fn channel(endpoint: &Endpoint) -> Channel {
    let proxy = Matcher::from_env().intercept(endpoint.uri());
    // A proxy on another machine would tunnel to its own loopback.
    let can_serve = |proxy: &Uri| {
        let is_here = |uri: &Uri| uri.host().is_some_and(is_loopback);
        proxy.scheme_str() == Some("http") && (is_here(proxy) || !is_here(endpoint.uri()))
    };
    let Some(proxy) = proxy.filter(|proxy| can_serve(proxy.uri())) else {
        return endpoint.connect_lazy();
    };
    let mut direct = HttpConnector::new();
    direct.enforce_http(false);
    direct.set_nodelay(true);
    let mut tunnel = Tunnel::new(proxy.uri().clone(), direct.clone());
    if let Some(credentials) = proxy.basic_auth() {
        tunnel = tunnel.with_auth(credentials.clone());
    }
    endpoint.connect_with_connector_lazy(service_fn(move |server: Uri| {
        let (tunnel, direct) = (tunnel.clone(), direct.clone());
        async move {
            match tunnel.oneshot(server.clone()).await {
                Ok(stream) => Ok(stream),
                Err(_) => direct.oneshot(server).await,
            }
        }
    }))
}
