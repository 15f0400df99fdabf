//! What a server says it can do.

use serde::{Deserialize, Serialize};

use super::SHA256;
use super::connection::Connection;
use crate::api::capabilities_client::CapabilitiesClient;
use crate::api::symlink_absolute_path_strategy::Value as AbsoluteLinks;
use crate::api::{GetCapabilitiesRequest, ServerCapabilities};
use crate::failure::{Failure, Result};

/// Our own bound on a batch. It is well under the 4 MB that gRPC servers take by default.
const BATCH_SIZE: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Capabilities {
    /// The newest version 2.x of the protocol that it speaks.
    pub minor_version: i32,
    pub batch_size: u64,
    pub blob_size: u64,
    /// It says that it has storage. An endpoint that only executes does not.
    pub stores: bool,
    pub takes_results: bool,
    pub takes_absolute_links: bool,
    pub executes: bool,
}

impl Capabilities {
    pub async fn ask(connection: &Connection) -> Result<Self> {
        let instance_name = connection.instance();
        let request = GetCapabilitiesRequest { instance_name };
        let answer = connection.call(0, async |channel| {
            CapabilitiesClient::new(channel)
                .get_capabilities(request.clone())
                .await
        });
        Self::read(answer.await?)
    }

    fn read(answer: ServerCapabilities) -> Result<Self> {
        let oldest = answer.deprecated_api_version.or(answer.low_api_version);
        let newest = answer
            .high_api_version
            .map_or((2, 0), |high| (high.major, high.minor));
        if oldest.is_some_and(|oldest| oldest.major > 2) || newest < (2, 0) {
            return Err(Failure::Incapable(
                "does not speak version 2 of the protocol",
            ));
        }
        let stores = answer.cache_capabilities.is_some();
        let cache = answer.cache_capabilities.unwrap_or_default();
        if stores && !cache.digest_functions.contains(&SHA256) {
            return Err(Failure::Incapable("does not take SHA-256 digests"));
        }
        let execution = answer.execution_capabilities.unwrap_or_default();
        let executes_sha256 =
            execution.digest_function == SHA256 || execution.digest_functions.contains(&SHA256);
        let limit = |size: i64| if size > 0 { size as u64 } else { u64::MAX };
        Ok(Self {
            minor_version: if newest.0 == 2 { newest.1 } else { i32::MAX },
            batch_size: limit(cache.max_batch_total_size_bytes).min(BATCH_SIZE),
            blob_size: limit(cache.max_cas_blob_size_bytes),
            stores,
            takes_results: cache
                .action_cache_update_capabilities
                .is_some_and(|it| it.update_enabled),
            takes_absolute_links: cache.symlink_absolute_path_strategy
                == AbsoluteLinks::Allowed as i32,
            executes: execution.exec_enabled && executes_sha256,
        })
    }
}

#[cfg(test)]
mod tests {
    use bazel_remote_apis::build::bazel::semver::SemVer;

    use super::*;
    use crate::api::CacheCapabilities;
    use crate::api::digest_function::Value as DigestFunction;

    fn answer(digest: DigestFunction, batch_size: i64) -> ServerCapabilities {
        let cache_capabilities = Some(CacheCapabilities {
            digest_functions: vec![digest as i32],
            max_batch_total_size_bytes: batch_size,
            ..Default::default()
        });
        ServerCapabilities {
            cache_capabilities,
            ..Default::default()
        }
    }

    #[test]
    fn what_is_not_offered_is_not_used() {
        let small = Capabilities::read(answer(DigestFunction::Sha256, 1000)).unwrap();
        assert_eq!(small.batch_size, 1000);
        assert!(!small.takes_results && !small.executes && !small.takes_absolute_links);
        let unlimited = Capabilities::read(answer(DigestFunction::Sha256, 0)).unwrap();
        assert_eq!(
            (unlimited.batch_size, unlimited.blob_size),
            (BATCH_SIZE, u64::MAX)
        );
    }

    #[test]
    fn other_digests_and_versions_are_refused() {
        assert!(Capabilities::read(answer(DigestFunction::Blake3, 0)).is_err());
        let mut future = answer(DigestFunction::Sha256, 0);
        future.low_api_version = Some(SemVer {
            major: 3,
            ..Default::default()
        });
        assert!(Capabilities::read(future).is_err());
    }
}
