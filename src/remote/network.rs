//! The one HTTP client, for web servers and object stores. It limits silence, and never duration.

use std::collections::HashSet;
use std::error::Error;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService,
};
use object_store::{ClientConfigKey as Key, ClientOptions};
use parking_lot::Mutex;
use reqwest::{Certificate, Client, NoProxy, Proxy};
use slicesort_platform::unacknowledged_bytes;
use tokio::time::{Instant, sleep, timeout};

const TIMEOUT_VARIABLE: &str = "SLICESORT_NETWORK_TIMEOUT";
/// A connection that stalls is tried this often, and waited for twice as long each time.
pub(super) const STALLS: u32 = 3;
/// How many times as long a server may be silent during an upload. It takes in much before it reads
/// any, and does not tell how far it has come.
const UPLOAD_PATIENCE: u32 = 3;
const UPLOAD_STEP_BYTES: usize = 64 << 10;

/// How long a server may be silent, after it has been so `stalls` times in a row.
pub(super) fn patience(stalls: u32) -> io::Result<Duration> {
    let Some(given) = std::env::var_os(TIMEOUT_VARIABLE) else {
        return Ok(Duration::from_secs(20 << stalls));
    };
    let seconds = given.to_str().and_then(|text| text.trim().parse::<f64>().ok());
    let seconds = seconds.filter(|seconds| (0.001..=1e6).contains(seconds)).ok_or_else(|| {
        io::Error::other(format!("{TIMEOUT_VARIABLE} must be a number of seconds, such as 60"))
    })?;
    Ok(Duration::from_secs_f64(seconds) * (1 << stalls))
}

pub(super) fn stalled(silence: Duration) -> io::Error {
    let message = format!(
        "the connection has stalled {STALLS} times, at last for {} s; if the server is only slow, raise {TIMEOUT_VARIABLE}",
        silence.as_secs_f64()
    );
    io::Error::new(io::ErrorKind::TimedOut, message)
}

/// Gives each store a [`Network`] with its settings.
#[derive(Debug)]
pub(super) struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let (client, answered) = Default::default();
        Ok(HttpClient::new(Network { options: options.clone(), client, answered }))
    }
}

#[derive(Debug)]
struct Network {
    options: ClientOptions,
    /// Made when first needed, since that reads all certificates.
    client: OnceLock<Client>,
    /// The hosts that have answered. One of these that is out of reach is waited for.
    answered: Mutex<HashSet<String>>,
}

#[async_trait]
impl HttpService for Network {
    /// An error of the kind `Unknown` is final. The caller may try again after any other.
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let host = request.uri().authority().map(ToString::to_string).unwrap_or_default();
        let first = patience(0).map_err(last)?;
        let (started, mut stalls) = (Instant::now(), 0);
        loop {
            let silence = first * (1 << stalls);
            match self.send(request.clone(), silence).await? {
                Some(Ok(response)) => {
                    self.answered.lock().insert(host);
                    // A little longer than a download waits, which keeps its own count.
                    return Ok(watched(response, first + first * (1 << (STALLS - 1))));
                }
                Some(Err(error)) if !error.is_connect() => return Err(described(error)),
                Some(Err(error)) => {
                    if !self.answered.lock().contains(&host) {
                        return Err(HttpError::new(HttpErrorKind::Connect, cause_of(error)));
                    }
                    if started.elapsed() > first * STALLS {
                        return Err(last(cause_of(error)));
                    }
                    sleep(first / 20).await;
                }
                None if stalls + 1 == STALLS => return Err(last(stalled(silence))),
                None => stalls += 1,
            }
        }
    }
}

impl Network {
    /// Sends `request` once. Gives `None` if it stalls.
    async fn send(
        &self,
        request: HttpRequest,
        silence: Duration,
    ) -> Result<Option<reqwest::Result<reqwest::Response>>, HttpError> {
        let client = match self.client.get() {
            Some(client) => client,
            None => {
                let client = build(&self.options).map_err(io::Error::other).map_err(last)?;
                self.client.get_or_init(|| client)
            }
        };
        let (parts, body) = request.into_parts();
        let mut request = client.request(parts.method, parts.uri.to_string());
        let (started, bytes) = (Instant::now(), body.content_length());
        let progress = Arc::new(Mutex::new(started));
        let is_upload = bytes > UPLOAD_STEP_BYTES;
        if is_upload {
            let progress = Arc::clone(&progress);
            let pieces = body.into_data_stream().map_ok(in_steps).try_flatten();
            let pieces = pieces.inspect(move |_| *progress.lock() = Instant::now());
            request = request.header("content-length", bytes);
            request = request.body(reqwest::Body::wrap_stream(pieces));
        } else {
            request = request.body(body.collect().await?.to_bytes());
        }
        let silence = if is_upload { silence * UPLOAD_PATIENCE } else { silence };
        // The slower an upload has been, the longer its last bytes will take to leave.
        let deadline = || {
            let progress = *progress.lock();
            progress + silence + (progress - started).min(silence)
        };
        let stall = async {
            let mut queued = 0;
            while Instant::now() < deadline() {
                sleep(silence / 4).await;
                // The system takes megabytes at once, which on a slow line are minutes of sending.
                let now = if is_upload { unacknowledged_bytes() } else { 0 };
                if std::mem::replace(&mut queued, now) != now {
                    *progress.lock() = Instant::now();
                }
            }
        };
        Ok(tokio::select! {
            biased;
            outcome = request.headers(parts.headers).send() => Some(outcome),
            () = stall => None,
        })
    }
}

fn in_steps(bytes: Bytes) -> impl futures::Stream<Item = Result<Bytes, HttpError>> {
    let starts = (0..bytes.len()).step_by(UPLOAD_STEP_BYTES);
    stream::iter(starts.map(move |at| Ok(bytes.slice(at..bytes.len().min(at + UPLOAD_STEP_BYTES)))))
}

/// `response`, with a body that fails once it has been silent for too long.
fn watched(response: reqwest::Response, silence: Duration) -> HttpResponse {
    let (parts, body) = http::Response::<reqwest::Body>::from(response).into_parts();
    let frames = stream::try_unfold(body, move |mut body| async move {
        let frame = timeout(silence, body.frame()).await.map_err(|_| {
            HttpError::new(HttpErrorKind::Timeout, io::Error::other("the connection has stalled"))
        })?;
        Ok(frame.transpose().map_err(described)?.map(|frame| (frame, body)))
    });
    HttpResponse::from_parts(parts, HttpResponseBody::new(StreamBody::new(frames)))
}

fn last(cause: io::Error) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, cause)
}

fn described(error: reqwest::Error) -> HttpError {
    let is_final = error.is_builder() || error.is_redirect();
    let kind = if is_final { HttpErrorKind::Unknown } else { HttpErrorKind::Request };
    HttpError::new(kind, cause_of(error))
}

/// The innermost cause of `error`, which says what has happened and has no URL in it.
fn cause_of(error: reqwest::Error) -> io::Error {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    io::Error::other(causes.last().map(ToString::to_string).unwrap_or_default())
}

/// A client with the settings that `object_store` has read from the environment.
fn build(options: &ClientOptions) -> Result<Client, Box<dyn Error + Send + Sync>> {
    let text = |key| options.get_config_value(&key);
    let is_on = |key| {
        text(key).is_some_and(|on| ["1", "true", "on", "yes", "y"].contains(&&*on.to_lowercase()))
    };
    let duration = |key| text(key).map(|text| humantime::parse_duration(&text)).transpose();
    let agent = concat!("slicesort/", env!("CARGO_PKG_VERSION"));
    let mut builder = Client::builder()
        .user_agent(text(Key::UserAgent).as_deref().unwrap_or(agent))
        // It would carry a signature to the next host.
        .referer(false)
        .https_only(!is_on(Key::AllowHttp))
        .danger_accept_invalid_certs(is_on(Key::AllowInvalidCertificates));
    if is_on(Key::Http2Only) {
        builder = builder.http2_prior_knowledge();
    } else if is_on(Key::Http1Only) {
        builder = builder.http1_only();
    }
    if let Some(url) = text(Key::ProxyUrl) {
        let excluded = text(Key::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(Proxy::all(url)?.no_proxy(excluded));
    }
    if let Some(pem) = text(Key::ProxyCaCertificate) {
        builder = builder.add_root_certificate(Certificate::from_pem(pem.as_bytes())?);
    }
    if let Some(limit) = duration(Key::Timeout)? {
        builder = builder.timeout(limit);
    }
    if let Some(limit) = duration(Key::ConnectTimeout)? {
        builder = builder.connect_timeout(limit);
    }
    if let Some(limit) = duration(Key::PoolIdleTimeout)? {
        builder = builder.pool_idle_timeout(limit);
    }
    if let Some(count) = text(Key::PoolMaxIdlePerHost) {
        builder = builder.pool_max_idle_per_host(count.parse()?);
    }
    Ok(builder.build()?)
}
