//! Has a server run an action, and follows the operation to its end.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use bazel_remote_apis::google::longrunning::{Operation, operation};
use odin_engine::signals;
use prost::Message;
use tokio::time::sleep;
use tonic::{Code, Status};

use crate::action::Action;
use crate::api::execution_client::ExecutionClient;
use crate::api::execution_stage::Value as Stage;
use crate::api::{self, ExecuteRequest, WaitExecutionRequest};
use crate::capabilities::Capabilities;
use crate::connection::Connection;
use crate::failure::{Failure, Result};
use crate::storage::Storage;

/// How long a job may wait for a worker.
const LONGEST_QUEUE: Duration = Duration::from_secs(60);
/// How long it may take in all, on a server that still answers other requests.
const LONGEST_JOB: Duration = Duration::from_secs(30 * 60);
const TICK: Duration = Duration::from_millis(100);

struct Execution<'a> {
    connection: &'a Connection,
    request: ExecuteRequest,
    /// Since when the server has had the job in its queue, if it has now.
    queued: Cell<Option<Instant>>,
}

/// Uploads what an action needs, and runs it.
pub(crate) async fn run(storage: Storage<'_>, action: &Action<'_>) -> Result<api::ActionResult> {
    let execution = Execution {
        connection: storage.connection,
        request: ExecuteRequest {
            instance_name: storage.connection.instance(),
            action_digest: Some(action.digest.clone()),
            skip_cache_lookup: true,
            inline_stdout: true,
            inline_stderr: true,
            ..Default::default()
        },
        queued: Cell::new(None),
    };
    storage.upload_missing(&action.blobs).await?;
    tokio::select! {
        biased;
        result = execution.follow() => result,
        Err(failure) = execution.keep_watch() => Err(failure),
    }
}

impl Execution<'_> {
    /// Starts the operation, and takes it up again by name whenever its stream breaks.
    async fn follow(&self) -> Result<api::ActionResult> {
        let (mut name, mut tries) = (None, 0);
        loop {
            let (resumed, started) = (name.is_some(), Instant::now());
            let failure = match self.listen(&mut name).await {
                Ok(result) => return Ok(result),
                Err(failure) => failure,
            };
            // Proxies cut streams that last long, which is no sign of a sick server.
            let lasted = name.is_some() && started.elapsed() > self.connection.timeout;
            tries = if lasted { 1 } else { tries + 1 };
            if resumed && failure.code() == Some(Code::NotFound) && tries < 4 {
                name = None;
                continue;
            }
            let pause = failure.pause_before_retry(tries);
            sleep(
                pause
                    .filter(|&pause| pause <= self.connection.timeout)
                    .ok_or(failure)?,
            )
            .await;
        }
    }

    /// Reads one stream of updates. `name` is that of the operation while it is under way.
    async fn listen(&self, name: &mut Option<String>) -> Result<api::ActionResult> {
        let mut client = ExecutionClient::new(self.connection.job_channel());
        let mut updates = match name.clone() {
            Some(name) => client.wait_execution(WaitExecutionRequest { name }).await?,
            None => client.execute(self.request.clone()).await?,
        };
        while let Some(operation) = updates.get_mut().message().await? {
            if operation.done {
                *name = None;
                return result_of(operation);
            }
            let since = self.queued.get().unwrap_or_else(Instant::now);
            self.queued.set(is_queued(&operation).then_some(since));
            *name = Some(operation.name);
        }
        Err(Status::unavailable("the stream ended before the operation").into())
    }

    /// Fails when waiting is no longer worth it. A job may be silent for long, so it is another
    /// request that shows whether the server is alive.
    async fn keep_watch(&self) -> Result<Infallible> {
        let (started, mut heard) = (Instant::now(), Instant::now());
        loop {
            sleep(TICK).await;
            if signals::received().is_some() {
                return Err(Failure::Interrupted);
            }
            let stuck = self
                .queued
                .get()
                .is_some_and(|since| since.elapsed() > LONGEST_QUEUE);
            if stuck || started.elapsed() > LONGEST_JOB {
                return Err(Failure::NoWorker);
            }
            if heard.elapsed() > self.connection.timeout {
                Capabilities::ask(self.connection).await?;
                heard = Instant::now();
            }
        }
    }
}

fn is_queued(operation: &Operation) -> bool {
    let decode = |value: &[u8]| api::ExecuteOperationMetadata::decode(value).ok();
    let metadata = operation
        .metadata
        .as_ref()
        .and_then(|any| decode(&any.value));
    metadata.is_some_and(|metadata| metadata.stage() == Stage::Queued)
}

/// The status comes first: a job that never ran has a result too, with exit code 0.
fn result_of(operation: Operation) -> Result<api::ActionResult> {
    match operation.result {
        Some(operation::Result::Response(any)) => {
            let response =
                api::ExecuteResponse::decode(&any.value[..]).map_err(|_| Failure::Malformed)?;
            Failure::unless_ok(response.status.as_ref())?;
            response.result.ok_or(Failure::Malformed)
        }
        Some(operation::Result::Error(status)) => {
            Failure::unless_ok(Some(&status)).and(Err(Failure::Malformed))
        }
        None => Err(Failure::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use bazel_remote_apis::google::{protobuf, rpc};

    use super::*;

    #[test]
    fn a_bad_status_outranks_an_exit_code_of_zero() {
        let response = api::ExecuteResponse {
            result: Some(api::ActionResult::default()),
            status: Some(rpc::Status {
                code: Code::Internal as i32,
                ..Default::default()
            }),
            ..Default::default()
        };
        let any = protobuf::Any {
            value: response.encode_to_vec(),
            ..Default::default()
        };
        let result = Some(operation::Result::Response(any));
        let failure = result_of(Operation {
            done: true,
            result,
            ..Default::default()
        })
        .unwrap_err();
        assert_eq!(failure.code(), Some(Code::Internal));
    }
}
