//! Has a server run an action, and follows the operation to its end.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::time::{Duration, Instant};

use bazel_remote_apis::google::longrunning::{Operation, operation};
use odin_engine::signals;
use prost::Message;
use tokio::time::sleep;
use tonic::{Code, Status};

use super::SHA256;
use super::action::Action;
use super::capabilities::Capabilities;
use super::connection::Connection;
use super::storage::Storage;
use crate::api::execution_client::ExecutionClient;
use crate::api::execution_stage::Value as Stage;
use crate::api::{self, ExecuteRequest, WaitExecutionRequest};
use crate::failure::{Failure, Result};

/// How long a job may wait for a worker.
const LONGEST_QUEUE: Duration = Duration::from_secs(if cfg!(test) { 0 } else { 60 });
/// How long it may take in all, on a server that still answers other requests.
const LONGEST_JOB: Duration = Duration::from_secs(30 * 60);
const TICK: Duration = Duration::from_millis(100);

struct Execution<'a> {
    connection: &'a Connection,
    request: ExecuteRequest,
    /// The operation's name, while it is under way.
    name: RefCell<Option<String>>,
    /// Whether the server last said that the job is in its queue.
    queued: Cell<bool>,
}

/// Uploads what an action needs, and runs it.
pub(crate) async fn run(
    connection: &Connection,
    storage: Storage<'_>,
    action: &Action<'_>,
) -> Result<api::ActionResult> {
    let execution = Execution {
        connection,
        request: ExecuteRequest {
            instance_name: connection.instance(),
            action_digest: Some(action.digest.clone()),
            skip_cache_lookup: true,
            inline_stdout: true,
            inline_stderr: true,
            digest_function: SHA256,
            ..Default::default()
        },
        name: RefCell::default(),
        queued: Cell::new(false),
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
        let mut tries = 0;
        loop {
            let (resumed, started) = (self.name().is_some(), Instant::now());
            let failure = match self.listen().await {
                Ok(result) => return Ok(result),
                Err(failure) => failure,
            };
            // Proxies cut streams that last long, which is no sign of a sick server.
            let lasted = self.name().is_some() && started.elapsed() > self.connection.timeout;
            tries = if lasted { 1 } else { tries + 1 };
            if resumed && failure.code() == Some(Code::NotFound) && tries < 4 {
                self.name.take();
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

    fn name(&self) -> Option<String> {
        self.name.borrow().clone()
    }

    /// Reads one stream of updates.
    async fn listen(&self) -> Result<api::ActionResult> {
        let mut client = ExecutionClient::new(self.connection.job_channel());
        let mut updates = match self.name() {
            Some(name) => client.wait_execution(WaitExecutionRequest { name }).await?,
            None => client.execute(self.request.clone()).await?,
        };
        while let Some(operation) = updates.get_mut().message().await? {
            if operation.done {
                self.name.take();
                return result_of(operation);
            }
            self.queued.set(is_queued(&operation));
            self.name.replace(Some(operation.name));
        }
        Err(Status::unavailable("the stream ended before the operation").into())
    }

    /// Fails when waiting is no longer worth it. A job may be silent for long, so it is another
    /// request that shows whether the server is alive.
    async fn keep_watch(&self) -> Result<Infallible> {
        // Time is counted in ticks, so that a suspended build holds none against the server.
        let [mut waited, mut in_queue, mut unheard] = [Duration::ZERO; 3];
        loop {
            sleep(TICK).await;
            if signals::received().is_some() {
                return Err(Failure::Interrupted);
            }
            waited += TICK;
            unheard += TICK;
            in_queue = if self.queued.get() {
                in_queue + TICK
            } else {
                Duration::ZERO
            };
            if waited > LONGEST_JOB || (in_queue > LONGEST_QUEUE && self.is_still_queued().await) {
                return Err(Failure::NoWorker);
            }
            if unheard > self.connection.timeout {
                Capabilities::ask(self.connection).await?;
                unheard = Duration::ZERO;
            }
        }
    }

    /// A server need not tell when a job starts, but it must answer a new wait with the job's
    /// present state. Without such an answer, the job is taken to run.
    async fn is_still_queued(&self) -> bool {
        let name = self.name().unwrap_or_default();
        let state = self.connection.exchange(0, async |channel| {
            let request = WaitExecutionRequest { name: name.clone() };
            let mut updates = ExecutionClient::new(channel)
                .wait_execution(request)
                .await?;
            Ok(updates.get_mut().message().await?)
        });
        let queued = matches!(state.await, Ok(Some(state)) if !state.done && is_queued(&state));
        self.queued.set(queued);
        queued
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
