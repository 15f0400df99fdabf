//! Redis, or a server that speaks its protocol, as a store. It needs only `GET` and `SET`.

use std::env;

use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, Cmd, ErrorKind, FromRedisValue,
    IntoConnectionInfo, RedisError, TlsCertificates,
};
use tokio::sync::Mutex;
use url::Url;

use super::{REDIS_PASSWORD_VARIABLE, Store};
use crate::Options;
use crate::failure::{AnyError, Denial, Failure, Result};

pub(super) struct Redis {
    client: Client,
    /// One connection carries all requests, until it breaks.
    connection: Mutex<Option<MultiplexedConnection>>,
}

impl Store for Redis {
    type Place = Url;
    const REMEDY: &str = "check that the server runs at this host and port, and whether it wants redis:// or rediss://";
    const DENIAL_REMEDY: &str = "check the user and the password, in the URL or REDISCLI_AUTH";

    fn new(url: &Url, options: &Options) -> Result<Self> {
        Ok(Self {
            client: client(url, options).map_err(Failure::Credentials)?,
            connection: Mutex::default(),
        })
    }

    async fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.ask(redis::cmd("GET").arg(name)).await
    }

    async fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.ask(redis::cmd("SET").arg(name).arg(bytes)).await
    }
}

impl Redis {
    async fn ask<T: FromRedisValue>(&self, command: &Cmd) -> Result<T> {
        let answer = command.query_async(&mut self.connect().await?).await;
        if answer
            .as_ref()
            .is_err_and(RedisError::is_unrecoverable_error)
        {
            self.connection.lock().await.take();
        }
        answer.map_err(failure)
    }

    async fn connect(&self) -> Result<MultiplexedConnection> {
        let mut kept = self.connection.lock().await;
        if let Some(connection) = &*kept {
            return Ok(connection.clone());
        }
        // The deadlines are the caller's.
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connection = self
            .client
            .get_multiplexed_async_connection_with_config(&config);
        Ok(kept.insert(connection.await.map_err(failure)?).clone())
    }
}

fn client(url: &Url, options: &Options) -> Result<Client, AnyError> {
    let server = url.clone().into_connection_info()?;
    // Naming the library would cost every connection a round trip.
    let mut login = server.redis_settings().clone().set_skip_set_lib_name();
    let password = env::var(REDIS_PASSWORD_VARIABLE).unwrap_or_default();
    if login.password().is_none() && !password.is_empty() {
        login = login.set_password(password);
    }
    let tcp = server.tcp_settings().clone().set_nodelay(true);
    let server = server.set_redis_settings(login).set_tcp_settings(tcp);
    if url.scheme() == "redis" {
        return Ok(Client::open(server)?);
    }
    let pem = options.read_pem()?;
    let certificates = TlsCertificates {
        client_tls: pem
            .identity
            .map(|(client_cert, client_key)| ClientTlsConfig {
                client_cert,
                client_key,
            }),
        root_cert: pem.roots,
    };
    Ok(Client::build_with_tls(server, certificates)?)
}

/// A server's message may quote the password that it refuses, so only its code is kept.
fn failure(error: RedisError) -> Failure {
    let denial = match (error.kind(), error.code()) {
        (ErrorKind::Io, _) => return Failure::Unreachable(error.into()),
        (ErrorKind::Parse | ErrorKind::UnexpectedReturnType, _) => return Failure::Malformed,
        (ErrorKind::AuthenticationFailed, _) | (_, Some("NOAUTH" | "WRONGPASS" | "NOPERM")) => {
            Denial::Credentials
        }
        (_, Some("READONLY")) => Denial::ReadOnly,
        (_, Some("OOM" | "MISCONF")) => Denial::Full,
        (_, Some("LOADING" | "BUSY" | "TRYAGAIN")) => Denial::Busy(None),
        (_, Some("MOVED" | "ASK")) => return Failure::Incapable("is part of a cluster"),
        _ => Denial::Other,
    };
    Failure::Declined(denial, error.code().unwrap_or(error.category()).into())
}
