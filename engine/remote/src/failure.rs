//! What can go wrong with a call, and whether trying again may help.

use std::error::Error;
use std::io;
use std::time::Duration;

use bazel_remote_apis::google::{protobuf, rpc};
use prost::Message;
use tonic::{Code, Status};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;
pub(crate) type AnyError = Box<dyn Error + Send + Sync>;

/// Its text is safe to store: it quotes nothing that a server said.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("the server is too slow or hung")]
    TimedOut,
    #[error("the server cannot be reached")]
    Unreachable(#[source] AnyError),
    /// By a server of the Remote Execution API.
    #[error("the server answered {:?}", .0.code())]
    Refused(#[source] Box<Status>),
    /// By a store.
    #[error("{0}")]
    Declined(Denial, #[source] AnyError),
    #[error("the certificates or the key cannot be used")]
    Credentials(#[source] AnyError),
    #[error("the server {0}")]
    Incapable(&'static str),
    #[error("the server's answer breaks the protocol")]
    Malformed,
    #[error("a blob is evicted or corrupt")]
    BlobLost,
    #[error("an entry is damaged")]
    Damaged,
    #[error("no worker finished the job in time")]
    NoWorker,
    #[error("the build was interrupted")]
    Interrupted,
    /// Something about this job, not about the server.
    #[error("{0}")]
    Unfit(&'static str),
    #[error("a file cannot be read or written")]
    Local(#[from] io::Error),
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error("access is denied")]
    Credentials,
    #[error("the store is read-only")]
    ReadOnly,
    #[error("the store is full")]
    Full,
    /// With the pause that the server asked for.
    #[error("the server is busy or failing")]
    Busy(Option<Duration>),
    #[error("the request is refused")]
    Other,
}

/// `google.rpc.RetryInfo`, which any status may carry.
#[derive(Message)]
struct RetryInfo {
    #[prost(message, optional, tag = "1")]
    retry_delay: Option<protobuf::Duration>,
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        // Only a status that was made on our side has a source.
        match status.source() {
            Some(_) => Self::Unreachable(status.into()),
            None => Self::Refused(status.into()),
        }
    }
}

impl Failure {
    /// Checks a status that came inside an answer.
    pub fn unless_ok(status: Option<&rpc::Status>) -> Result<()> {
        match status {
            Some(status) if status.code != Code::Ok as i32 => {
                let details = status.encode_to_vec().into();
                Err(Status::with_details(status.code.into(), &status.message, details).into())
            }
            _ => Ok(()),
        }
    }

    pub fn code(&self) -> Option<Code> {
        match self {
            Self::Refused(status) => Some(status.code()),
            _ => None,
        }
    }

    /// How long to wait before another try, if there is to be one after `tries` so far.
    pub fn pause_before_retry(&self, tries: u32) -> Option<Duration> {
        match self {
            // The connection may have been closed while it was idle.
            Self::Unreachable(_) if tries == 1 => Some(Duration::ZERO),
            _ if tries < 4 => {
                let backoff = Duration::from_millis(fastrand::u64(10..20) << tries);
                let passing = matches!(self, Self::Declined(Denial::Busy(_), _))
                    || matches!(self.code(), Some(Code::Unavailable | Code::Aborted));
                self.requested_pause().or(passing.then_some(backoff))
            }
            _ => None,
        }
    }

    /// How long the server has asked to be left alone.
    pub fn requested_pause(&self) -> Option<Duration> {
        match self {
            Self::Refused(status) => retry_delay(status),
            Self::Declined(Denial::Busy(pause), _) => *pause,
            _ => None,
        }
    }

    /// What a user might do about it, whatever the kind of server.
    pub fn common_remedy(&self) -> Option<&'static str> {
        Some(match self {
            Self::TimedOut => "check the server and the network, or raise ODINREMOTETIMEOUT",
            Self::Credentials(_) => "check ODINREMOTEROOTS, ODINREMOTECERT and ODINREMOTEKEY",
            Self::Unreachable(_) if self.in_full().to_lowercase().contains("certificate") => {
                "name the server's authority in ODINREMOTEROOTS, and this client's certificate in ODINREMOTECERT"
            }
            Self::Declined(Denial::Full, _) => "trim the store, or give it more room",
            _ => return None,
        })
    }

    /// The same, for a server of the Remote Execution API.
    pub fn remedy(&self, over_tls: bool) -> &'static str {
        if let Some(remedy) = self.common_remedy() {
            return remedy;
        }
        match (self, self.code()) {
            // TLS 1.3 turns a client away after the handshake, so we may see only a closed connection.
            (Self::Unreachable(_), _) if over_tls => {
                "check that the server runs at this host and port, and whether it wants grpc://, or a client's certificate in ODINREMOTECERT"
            }
            (Self::Unreachable(_), _) => {
                "check that the server runs at this host and port, and whether it wants grpc:// or grpcs://"
            }
            (_, Some(Code::Unauthenticated | Code::PermissionDenied)) => {
                "check the token in ODINREMOTEHEADERS"
            }
            (_, Some(Code::InvalidArgument | Code::NotFound)) => {
                "check the instance's name, which ends the URL"
            }
            _ => "check that this is a server of the Remote Execution API, and read its log",
        }
    }

    /// The failure with all its causes, which may quote the server.
    pub fn in_full(&self) -> String {
        let causes = std::iter::successors(Some(self as &dyn Error), |&error| error.source());
        let mut texts = Vec::new();
        for cause in causes {
            let text = match cause
                .downcast_ref::<Box<Status>>()
                .map(|status| &**status)
                .or(cause.downcast_ref())
            {
                Some(status) => status.message().replace(char::is_control, " "),
                None => cause.to_string(),
            };
            if !matches!(&*text, "" | "transport error") && !texts.contains(&text) {
                texts.push(text);
            }
        }
        texts.join(": ")
    }
}

fn retry_delay(status: &Status) -> Option<Duration> {
    let details = rpc::Status::decode(status.details()).ok()?.details;
    let info = details
        .iter()
        .find(|any| any.type_url.ends_with("/google.rpc.RetryInfo"))?;
    let delay = RetryInfo::decode(&info.value[..]).ok()?.retry_delay?;
    let seconds = Duration::from_secs(delay.seconds.try_into().ok()?);
    seconds.checked_add(Duration::from_nanos(delay.nanos.try_into().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_passing_troubles_are_retried_and_not_for_ever() {
        let pause = |code, tries| Failure::from(Status::new(code, "")).pause_before_retry(tries);
        assert!(pause(Code::Unavailable, 3).is_some() && pause(Code::Aborted, 1).is_some());
        assert_eq!(pause(Code::Unavailable, 4), None);
        for code in [
            Code::InvalidArgument,
            Code::PermissionDenied,
            Code::ResourceExhausted,
        ] {
            assert_eq!(pause(code, 1), None);
        }
    }

    #[test]
    fn a_closed_connection_may_mean_a_missing_certificate_only_over_tls() {
        let closed = Failure::Unreachable(Status::cancelled("connection closed").into());
        assert!(closed.remedy(true).contains("ODINREMOTECERT"));
        assert!(!closed.remedy(false).contains("ODINREMOTECERT"));
    }

    #[test]
    fn the_server_may_say_when_to_retry() {
        let retry_delay = Some(protobuf::Duration {
            seconds: 1,
            nanos: 500_000_000,
        });
        let details = vec![protobuf::Any {
            type_url: "type.googleapis.com/google.rpc.RetryInfo".into(),
            value: RetryInfo { retry_delay }.encode_to_vec(),
        }];
        let status = rpc::Status {
            code: Code::ResourceExhausted as i32,
            message: "".into(),
            details,
        };
        let failure = Failure::unless_ok(Some(&status)).unwrap_err();
        assert_eq!(
            failure.pause_before_retry(1),
            Some(Duration::from_millis(1500))
        );
    }
}
