//! What the protocol allows a server to do, and no real one at hand does: against a mock on loopback.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bazel_remote_apis::google::longrunning::{Operation, operation};
use bazel_remote_apis::google::{protobuf, rpc};
use futures_util::stream::{self, BoxStream, StreamExt};
use odin_engine::step::distributed::{Contents, Executor, Job, SharedCache};
use odin_engine::store::{Cache, Digest};
use prost::Message;
use tokio::sync::Notify;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::transport::server::TcpIncoming;
use tonic::{Code, Status};
use tower::service_fn;

use super::{SHA256, Server};
use crate::api::execution_stage::Value as Stage;
use crate::blob::to_digest;
use crate::{Address, Options, api};

#[derive(Default)]
struct Mock {
    only_executes: bool,
    /// Every write is told to come again in three seconds.
    throttles: bool,
    /// Jobs never leave the queue. Otherwise they run, though their stream does not tell.
    has_no_worker: bool,
    blobs: Mutex<HashMap<String, Vec<u8>>>,
    results: Mutex<HashMap<String, api::ActionResult>>,
    /// A job ends once its state has been asked for.
    asked: Notify,
}

type Answers<T> = Result<BoxStream<'static, Result<T, Status>>, Status>;

fn one<T: Send + 'static>(answer: T) -> Answers<T> {
    Ok(stream::iter([Ok(answer)]).boxed())
}

fn any(type_url: &str, message: &impl Message) -> protobuf::Any {
    protobuf::Any {
        type_url: type_url.into(),
        value: message.encode_to_vec(),
    }
}

fn in_stage(stage: Stage) -> Operation {
    let metadata = api::ExecuteOperationMetadata {
        stage: stage as i32,
        ..Default::default()
    };
    Operation {
        name: "job".into(),
        metadata: Some(any("", &metadata)),
        ..Default::default()
    }
}

async fn answer<Q, A>(
    request: http::Request<Body>,
    method: impl Fn(Q) -> Answers<A> + Send,
) -> http::Response<Body>
where
    Q: Message + Default + 'static,
    A: Message + 'static,
{
    let method = service_fn(move |request: tonic::Request<Q>| {
        std::future::ready(method(request.into_inner()).map(tonic::Response::new))
    });
    let mut grpc = tonic::server::Grpc::new(tonic_prost::ProstCodec::default());
    grpc.server_streaming(method, request).await
}

impl Mock {
    fn start(self) -> (Arc<Self>, Address) {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = format!("grpc://{}", listener.local_addr().unwrap());
        let mock = Arc::new(self);
        let served = Arc::clone(&mock);
        let service = service_fn(move |request| {
            let mock = Arc::clone(&served);
            async move { Ok::<_, Infallible>(mock.route(request).await) }
        });
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        std::thread::spawn(move || {
            runtime.unwrap().block_on(async {
                let callers =
                    TcpIncoming::from(tokio::net::TcpListener::from_std(listener).unwrap());
                tonic::transport::Server::builder()
                    .serve_with_incoming(service, callers)
                    .await
            })
        });
        (mock, address.parse().unwrap())
    }

    async fn route(self: Arc<Self>, request: http::Request<Body>) -> http::Response<Body> {
        let is_reader = request
            .headers()
            .get("token")
            .is_some_and(|token| token == "reader");
        let method = request.uri().path().rsplit('/').next().unwrap().to_owned();
        match &*method {
            "GetCapabilities" => {
                answer(request, |_: api::GetCapabilitiesRequest| {
                    self.capabilities(is_reader)
                })
                .await
            }
            "Execute" => answer(request, |request| self.execute(request)).await,
            "WaitExecution" => answer(request, |_: api::WaitExecutionRequest| self.state()).await,
            _ if self.only_executes => Status::unimplemented("").into_http(),
            "GetActionResult" => answer(request, |request| self.get_result(request)).await,
            "UpdateActionResult" => answer(request, |request| self.put_result(request)).await,
            "FindMissingBlobs" => answer(request, Self::missing).await,
            "BatchUpdateBlobs" => answer(request, |request| self.put_blobs(request)).await,
            "BatchReadBlobs" => answer(request, |request| self.get_blobs(request)).await,
            _ => Status::unimplemented("").into_http(),
        }
    }

    fn capabilities(&self, is_reader: bool) -> Answers<api::ServerCapabilities> {
        let cache = api::CacheCapabilities {
            digest_functions: vec![SHA256],
            action_cache_update_capabilities: Some(api::ActionCacheUpdateCapabilities {
                update_enabled: !is_reader,
            }),
            ..Default::default()
        };
        one(api::ServerCapabilities {
            cache_capabilities: (!self.only_executes).then_some(cache),
            execution_capabilities: Some(api::ExecutionCapabilities {
                digest_function: SHA256,
                exec_enabled: true,
                ..Default::default()
            }),
            ..Default::default()
        })
    }

    fn execute(self: &Arc<Self>, request: api::ExecuteRequest) -> Answers<Operation> {
        require_sha256(request.digest_function)?;
        let mock = Arc::clone(self);
        let end = async move {
            mock.asked.notified().await;
            // The client must first hear the answer to its question.
            tokio::time::sleep(Duration::from_millis(300)).await;
            let response = api::ExecuteResponse {
                result: Some(api::ActionResult {
                    exit_code: 7,
                    ..Default::default()
                }),
                ..Default::default()
            };
            Ok(Operation {
                done: true,
                result: Some(operation::Result::Response(any("", &response))),
                ..Default::default()
            })
        };
        Ok(one(in_stage(Stage::Queued))?
            .chain(stream::once(end))
            .boxed())
    }

    fn state(&self) -> Answers<Operation> {
        if self.has_no_worker {
            return one(in_stage(Stage::Queued));
        }
        self.asked.notify_one();
        one(in_stage(Stage::Executing))
    }

    fn get_result(&self, request: api::GetActionResultRequest) -> Answers<api::ActionResult> {
        require_sha256(request.digest_function)?;
        let result = self
            .results
            .lock()
            .unwrap()
            .get(&request.action_digest.unwrap().hash)
            .cloned();
        one(result.ok_or(Status::not_found(""))?)
    }

    fn put_result(&self, request: api::UpdateActionResultRequest) -> Answers<api::ActionResult> {
        require_sha256(request.digest_function)?;
        if self.throttles {
            // A `RetryInfo` whose delay has three seconds.
            let retry_info = protobuf::Any {
                type_url: "type.googleapis.com/google.rpc.RetryInfo".into(),
                value: vec![0x0a, 2, 0x08, 3],
            };
            let status = rpc::Status {
                details: vec![retry_info],
                ..Default::default()
            };
            return Err(Status::with_details(
                Code::ResourceExhausted,
                "",
                status.encode_to_vec().into(),
            ));
        }
        let (action, result) = (
            request.action_digest.unwrap(),
            request.action_result.unwrap(),
        );
        self.results
            .lock()
            .unwrap()
            .insert(action.hash, result.clone());
        one(result)
    }

    fn missing(request: api::FindMissingBlobsRequest) -> Answers<api::FindMissingBlobsResponse> {
        require_sha256(request.digest_function)?;
        one(api::FindMissingBlobsResponse {
            missing_blob_digests: request.blob_digests,
        })
    }

    fn put_blobs(
        &self,
        request: api::BatchUpdateBlobsRequest,
    ) -> Answers<api::BatchUpdateBlobsResponse> {
        require_sha256(request.digest_function)?;
        let blobs = request.requests.into_iter();
        self.blobs
            .lock()
            .unwrap()
            .extend(blobs.map(|blob| (blob.digest.unwrap().hash, blob.data)));
        one(Default::default())
    }

    fn get_blobs(
        &self,
        request: api::BatchReadBlobsRequest,
    ) -> Answers<api::BatchReadBlobsResponse> {
        require_sha256(request.digest_function)?;
        let blob = |digest: &api::Digest| api::batch_read_blobs_response::Response {
            data: self.blobs.lock().unwrap()[&digest.hash].clone(),
            ..Default::default()
        };
        one(api::BatchReadBlobsResponse {
            responses: request.digests.iter().map(blob).collect(),
        })
    }
}

fn require_sha256(function: i32) -> Result<(), Status> {
    (function == SHA256)
        .then_some(())
        .ok_or(Status::invalid_argument("digest_function"))
}

/// Patient enough for a machine that runs many tests.
fn options() -> Options {
    Options {
        timeout: Duration::from_secs(60),
        ..Options::default()
    }
}

fn client(address: Address) -> Server {
    Server::new(address, options(), &Cache::open(None, 0))
}

#[test]
fn a_write_that_is_told_to_wait_does_not_stop_reading() {
    let (_, address) = Mock {
        throttles: true,
        ..Mock::default()
    }
    .start();
    let options = Options {
        timeout: Duration::from_millis(2900),
        ..Options::default()
    };
    let server = Server::new(address, options, &Cache::open(None, 0));
    let trouble = server.publish(Digest::default(), vec![1]).unwrap_err();
    assert_eq!(trouble.0, "the server answered ResourceExhausted");
    assert_eq!(server.find(Digest::default(), &mut |_| true), Ok(()));
}

#[test]
fn each_token_has_capabilities_of_its_own() {
    let (_, address) = Mock::default().start();
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::open(Some(folder.path().into()), u64::MAX);
    let takes = ["token=reader", "token=writer"].map(|header| {
        let headers = header.parse().unwrap();
        Server::new(
            address.clone(),
            Options {
                headers,
                ..options()
            },
            &cache,
        )
        .takes_entries()
    });
    assert_eq!(takes, [false, true]);
}

#[test]
fn a_job_is_given_up_only_if_it_is_still_queued_when_asked_for() {
    let outcomes = [false, true].map(|has_no_worker| {
        let (_, address) = Mock {
            has_no_worker,
            ..Mock::default()
        }
        .start();
        client(address)
            .execute(&Job::default())
            .map(|finished| finished.exit_code)
    });
    assert_eq!(
        outcomes,
        [Ok(7), Err("no worker finished the job in time".into())]
    );
}

#[test]
fn an_endpoint_that_only_executes_takes_its_files_from_the_cache() {
    let (_, executor) = Mock {
        only_executes: true,
        ..Mock::default()
    }
    .start();
    let (cache, storage) = Mock::default().start();
    let server = client(executor).with_storage_at(storage);
    assert!(server.probe().is_ok_and(|offer| offer.executes));
    assert_eq!(server.execute(&Job::default()).unwrap().exit_code, 7);
    assert!(!cache.blobs.lock().unwrap().is_empty());
}

#[test]
fn a_result_lists_the_large_outputs_of_all_its_entries() {
    let (mock, address) = Mock::default().start();
    let (server, key) = (client(address), Digest::default());
    let outputs = [1, 2].map(|number| {
        let names = server.upload(&[Contents::Bytes(vec![number; 9])]).unwrap();
        server.publish_with(key, vec![number], &names).unwrap();
        Some(to_digest(names[0]))
    });
    let result = mock
        .results
        .lock()
        .unwrap()
        .values()
        .next()
        .cloned()
        .unwrap();
    let listed = Vec::from_iter(result.output_files.into_iter().map(|file| file.digest));
    assert!(outputs.iter().all(|output| listed.contains(output)));

    let mut entries = Vec::new();
    let mut refuse = |entry: &[u8]| {
        entries.push(entry.to_vec());
        false
    };
    server.find(key, &mut refuse).unwrap();
    assert_eq!(entries, [[2], [1]]);
}
