//! One request for an object, to a web server or a store.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::ops::Range;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use http::header::{
    ACCEPT_ENCODING, ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, ETAG, HeaderName, LAST_MODIFIED,
    RANGE,
};
use http::{Method, StatusCode};
use object_store::client::{HttpError, HttpErrorKind, HttpRequestBody, HttpResponse};
use object_store::{GetOptions, GetRange, ObjectMeta};
use url::{Position, Url};

use super::{Remote, background, to_io};

/// How a version begins that is a date and a length. No tag has a space in it.
const DATED: &str = "of ";

/// What a server tells about an object.
#[derive(Debug, Clone, Default)]
pub(crate) struct ObjectInfo {
    pub bytes: Option<u64>,
    /// A text that changes when the object does: its tag, or its date and length.
    pub version: Option<String>,
    /// The server sends any range of the object.
    pub has_ranges: bool,
}

impl ObjectInfo {
    pub(super) fn of(object: &ObjectMeta) -> Self {
        // Azure quotes a tag in a header, and not in a list.
        let version = object.e_tag.as_ref().map(|tag| tag.trim_matches('"').to_owned());
        Self { bytes: Some(object.size), version, has_ranges: true }
    }

    /// Whether the object is known to be of another `version`. A tag and a date cannot be compared.
    pub(super) fn contradicts(&self, version: &str) -> bool {
        let is_dated = |version: &str| version.starts_with(DATED);
        self.version
            .as_deref()
            .is_some_and(|own| own != version && is_dated(own) == is_dated(version))
    }

    pub(super) fn has_tag(&self) -> bool {
        self.version.as_ref().is_some_and(|version| !version.starts_with(DATED))
    }

    /// Whether the object's ranges can be read one by one, and known to belong together.
    pub fn is_divisible(&self) -> bool {
        self.has_ranges && self.bytes.is_some() && self.version.is_some()
    }
}

pub(super) struct ObjectResponse {
    pub description: ObjectInfo,
    /// Where in the object the body starts. A server may ignore the range that it is asked for.
    pub start: u64,
    pub body: BoxStream<'static, Result<Bytes, RequestError>>,
}

pub(super) enum RequestError {
    /// Asking again would not help.
    Permanent(io::Error),
    Transient(io::Error),
}

impl From<RequestError> for io::Error {
    fn from(failure: RequestError) -> Self {
        let (RequestError::Permanent(error) | RequestError::Transient(error)) = failure;
        error
    }
}

impl From<HttpError> for RequestError {
    fn from(error: HttpError) -> Self {
        let cause = match error.source().and_then(|cause| cause.downcast_ref::<io::Error>()) {
            Some(cause) => io::Error::new(cause.kind(), cause.to_string()),
            None => io::Error::other(error.to_string()),
        };
        match error.kind() {
            HttpErrorKind::Unknown | HttpErrorKind::Connect => Self::Permanent(cause),
            _ => Self::Transient(cause),
        }
    }
}

impl Remote {
    /// Makes one request for `bytes` of the object. A range that ends at `u64::MAX` is all the
    /// rest.
    pub(super) async fn ask(
        &self,
        method: Method,
        bytes: Range<u64>,
    ) -> Result<ObjectResponse, RequestError> {
        let range = match (bytes.start, bytes.end) {
            (0, u64::MAX) => None,
            (start, u64::MAX) => Some(GetRange::Offset(start)),
            _ => Some(GetRange::Bounded(bytes)),
        };
        if let Some(web) = &self.web {
            match ask_web(&web.url, method.clone(), range.as_ref()).await {
                Err(RequestError::Permanent(_)) if web.is_bucket => {}
                outcome => return outcome,
            }
        }
        let options = GetOptions::new().with_range(range).with_head(method == Method::HEAD);
        let location = self.location().map_err(RequestError::Permanent)?;
        // The store has made its own attempts.
        let result = self.store.get_opts(&location, options).await;
        let result = result.map_err(|error| RequestError::Permanent(to_io(error)))?;
        let (description, start) = (ObjectInfo::of(&result.meta), result.range.start);
        let body = result.into_stream().map_err(|error| RequestError::Transient(to_io(error)));
        Ok(ObjectResponse { description, start, body: body.boxed() })
    }
}

async fn ask_web(
    url: &Url,
    method: Method,
    range: Option<&GetRange>,
) -> Result<ObjectResponse, RequestError> {
    // A browser sends these few as they are, but `http` refuses them.
    let target = url[..Position::AfterQuery].replace('`', "%60").replace('\\', "%5C");
    let request = http::Request::builder().method(method).uri(target);
    let request = range.iter().fold(request, |all, range| all.header(RANGE, range.to_string()));
    let request = request.header(ACCEPT_ENCODING, "identity").body(HttpRequestBody::empty());
    let request = request.map_err(|error| RequestError::Permanent(io::Error::other(error)))?;
    let response = background().map_err(RequestError::Permanent)?.web.execute(request).await?;
    match response.status() {
        StatusCode::OK | StatusCode::NON_AUTHORITATIVE_INFORMATION => whole(response),
        StatusCode::PARTIAL_CONTENT => part(response),
        status => Err(refusal(status)),
    }
}

fn header(response: &HttpResponse, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}

fn whole(response: HttpResponse) -> Result<ObjectResponse, RequestError> {
    let bytes = header(&response, CONTENT_LENGTH).and_then(|length| length.parse().ok());
    let has_ranges = header(&response, ACCEPT_RANGES) == Some("bytes");
    Ok(answer(response, 0, bytes, has_ranges))
}

fn part(response: HttpResponse) -> Result<ObjectResponse, RequestError> {
    let placed = header(&response, CONTENT_RANGE).and_then(|range| {
        let (start, rest) = range.strip_prefix("bytes ")?.split_once('-')?;
        Some((start.parse().ok()?, rest.split_once('/')?.1.parse().ok()))
    });
    let unplaced = || io::Error::other("the server has sent a part, and not told which");
    let (start, bytes) = placed.ok_or_else(|| RequestError::Permanent(unplaced()))?;
    Ok(answer(response, start, bytes, true))
}

fn answer(
    response: HttpResponse,
    start: u64,
    bytes: Option<u64>,
    has_ranges: bool,
) -> ObjectResponse {
    // A weak tag does not promise the same bytes.
    let tag = header(&response, ETAG).filter(|tag| !tag.starts_with("W/"));
    let dated = || Some(format!("{DATED}{} {}", header(&response, LAST_MODIFIED)?, bytes?));
    let version = tag.map(|tag| tag.trim_matches('"').to_owned()).or_else(dated);
    let body = response.into_body().bytes_stream().err_into().boxed();
    ObjectResponse { description: ObjectInfo { bytes, version, has_ranges }, start, body }
}

fn refusal(status: StatusCode) -> RequestError {
    let kind = match status {
        StatusCode::NOT_FOUND | StatusCode::GONE => ErrorKind::NotFound,
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => ErrorKind::PermissionDenied,
        StatusCode::RANGE_NOT_SATISFIABLE => return RequestError::Permanent(super::changed()),
        _ => ErrorKind::Other,
    };
    let error = io::Error::new(kind, format!("the server answers {status}"));
    match matches!(status.as_u16(), 408 | 429 | 500 | 502..=504) {
        true => RequestError::Transient(error),
        false => RequestError::Permanent(error),
    }
}
