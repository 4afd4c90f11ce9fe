//! Calls to the scheduler that take effect exactly once, however the connection fails.
//!
//! An executor's poll carries the results of tasks one way and new tasks the other. Ballista
//! forgets both when a poll fails, and then waits for those tasks for ever. Just to repeat the poll
//! would not do: a result that arrives twice is counted twice.
//!
//! So a caller numbers its calls, and [`Resending`] repeats each until it is answered. The
//! scheduler's [`AnswerOnce`] keeps its last reply to each caller, and gives that again.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use ballista_core::ids::new_instance_id;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use futures::FutureExt;
use futures::future::{self, BoxFuture, Shared};
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{HeaderMap, HeaderValue, Request, Response, response};
use tonic::codegen::{Bytes, Service};
use tonic::server::NamedService;
use tonic::transport::{Channel, Endpoint};

use crate::{MAX_MESSAGE_BYTES, cause};

const CALLER_HEADER: &str = "slicesort-caller";
const NUMBER_HEADER: &str = "slicesort-call";

const CONNECT_PATIENCE: Duration = Duration::from_secs(10);
const REPLY_PATIENCE: Duration = Duration::from_secs(60);
/// A connection that swallows what is sent is noticed by pings, and replaced.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const PING_PATIENCE: Duration = Duration::from_secs(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// A client of the scheduler, which makes one call at a time.
pub(crate) type Grpc = SchedulerGrpcClient<Resending>;

/// Connects to the scheduler at `HOST:PORT`. The channel connects again whenever it has to.
pub(crate) async fn connect(address: &str) -> io::Result<Channel> {
    let endpoint = Endpoint::from_shared(format!("http://{address}")).ok();
    let endpoint =
        endpoint.filter(|endpoint| endpoint.uri().port().is_some()).ok_or_else(|| {
            io::Error::new(
                io::ErrorKind::InvalidInput,
                "an address is HOST:PORT, as in 127.0.0.1:50050",
            )
        })?;
    let endpoint = endpoint
        .connect_timeout(CONNECT_PATIENCE)
        .timeout(REPLY_PATIENCE)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_PATIENCE)
        .tcp_nodelay(true);
    endpoint.connect().await.map_err(|error| cause(&error))
}

/// A new caller, whose calls fail only once they have gone unanswered for `patience`.
pub(crate) fn grpc(channel: Channel, patience: Duration) -> Grpc {
    let caller = HeaderValue::try_from(new_instance_id()).expect("an id is plain ASCII");
    Grpc::new(Resending { channel, caller, calls: 0, patience })
        .max_encoding_message_size(MAX_MESSAGE_BYTES)
        .max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// The caller's service, which numbers each call and repeats it until it is answered.
pub(crate) struct Resending {
    channel: Channel,
    caller: HeaderValue,
    calls: u64,
    patience: Duration,
}

impl Service<Request<Body>> for Resending {
    type Response = Response<Body>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Response<Body>>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        self.calls += 1;
        let (mut head, body) = request.into_parts();
        head.headers.insert(CALLER_HEADER, self.caller.clone());
        head.headers.insert(NUMBER_HEADER, self.calls.into());
        let (mut channel, patience) = (self.channel.clone(), self.patience);
        Box::pin(async move {
            let message = body.collect().await.map_err(io::Error::other)?.to_bytes();
            let started = Instant::now();
            loop {
                let body = Body::new(Full::new(message.clone()));
                match send(&mut channel, Request::from_parts(head.clone(), body)).await {
                    Err(_) if started.elapsed() < patience => {
                        tokio::time::sleep(RETRY_INTERVAL).await
                    }
                    outcome => return outcome.map(WholeResponse::into_response),
                }
            }
        })
    }
}

async fn send(channel: &mut Channel, request: Request<Body>) -> io::Result<WholeResponse> {
    future::poll_fn(|context| channel.poll_ready(context)).await.map_err(|error| cause(&error))?;
    let response = channel.call(request).await.map_err(|error| cause(&error))?;
    WholeResponse::of(response).await.map_err(|error| cause(&error))
}

/// A response that has been read to its end.
#[derive(Clone)]
struct WholeResponse {
    head: response::Parts,
    message: Bytes,
    trailers: Option<HeaderMap>,
}

impl WholeResponse {
    async fn of(response: Response<Body>) -> Result<Self, Status> {
        let (head, body) = response.into_parts();
        let body = body.collect().await?;
        Ok(Self { head, trailers: body.trailers().cloned(), message: body.to_bytes() })
    }

    fn into_response(self) -> Response<Body> {
        let body = Full::new(self.message).with_trailers(future::ready(self.trailers.map(Ok)));
        Response::from_parts(self.head, Body::new(body))
    }
}

/// The scheduler's service, which answers a repeated call with the reply that it has kept.
#[derive(Clone)]
pub(crate) struct AnswerOnce<S> {
    service: S,
    last_calls: Arc<Mutex<HashMap<HeaderValue, LastCall>>>,
    retention: Duration,
}

struct LastCall {
    number: u64,
    reply: Shared<BoxFuture<'static, Result<WholeResponse, Status>>>,
    arrived: Instant,
}

impl<S> AnswerOnce<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>,
    S: Clone + Send + 'static,
{
    /// A caller that has been silent for `retention` is forgotten.
    pub fn new(service: S, retention: Duration) -> Self {
        Self { service, last_calls: Arc::default(), retention }
    }

    async fn answer(self, request: Request<Body>) -> Result<WholeResponse, Status> {
        let (head, body) = request.into_parts();
        // A call that has not arrived whole has not been made.
        let body = Body::new(Full::new(body.collect().await?.to_bytes()));
        let header = |name| head.headers.get(name);
        let number = header(NUMBER_HEADER).and_then(|number| number.to_str().ok()?.parse().ok());
        let (Some(caller), Some(number)) = (header(CALLER_HEADER).cloned(), number) else {
            return Err(Status::failed_precondition("run one build of slicesort everywhere"));
        };
        let reply = {
            let mut last_calls = self.last_calls.lock();
            match last_calls.get(&caller) {
                Some(last) if number == last.number => last.reply.clone(),
                Some(last) if number < last.number => {
                    return Err(Status::aborted("this call has been answered"));
                }
                known => {
                    if known.is_none() {
                        last_calls.retain(|_, last| last.arrived.elapsed() < self.retention);
                    }
                    let reply = Self::start(self.service, Request::from_parts(head, body)).shared();
                    let call = LastCall { number, reply: reply.clone(), arrived: Instant::now() };
                    last_calls.insert(caller, call);
                    reply
                }
            }
        };
        reply.await
    }

    /// The call runs as a task of its own, so that a lost connection does not stop it halfway.
    fn start(
        mut service: S,
        request: Request<Body>,
    ) -> BoxFuture<'static, Result<WholeResponse, Status>> {
        let task = tokio::spawn(async move {
            let Ok(()) = future::poll_fn(|context| service.poll_ready(context)).await;
            let Ok(response) = service.call(request).await;
            WholeResponse::of(response).await
        });
        task.map(|ended| ended.map_err(|error| Status::internal(error.to_string()))?).boxed()
    }
}

impl<S> Service<Request<Body>> for AnswerOnce<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send>,
    S: Clone + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let reply = self.clone().answer(request);
        reply
            .map(|reply| Ok(reply.map_or_else(Status::into_http, WholeResponse::into_response)))
            .boxed()
    }
}

impl<S: NamedService> NamedService for AnswerOnce<S> {
    const NAME: &'static str = S::NAME;
}
