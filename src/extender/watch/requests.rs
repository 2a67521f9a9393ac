//! The reads that a watch is made of, and the ways in which they fail.

use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http;
use axum::http::header::RETRY_AFTER;
use futures::{AsyncBufReadExt, Stream, TryStreamExt};
use kube::Client;
use kube::api::{ListParams, WatchParams};
use kube::core::{Request, Status, request};
use serde::Deserialize;
use tokio::time::timeout;

use super::watched::Watched;
use crate::k8s::client::describe;

const PAGE_TIMEOUT: Duration = Duration::from_secs(70);

/// The API server waits three seconds for its cache before it gives up on a consistent read.
const READ_TIMEOUT: Duration = Duration::from_secs(5);

const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub(super) enum WatchError {
    /// Only a new list can go on from here.
    #[error("{0}")]
    Expired(String),
    /// The API server asks us to wait this long.
    #[error("{0}")]
    Throttled(String, Duration),
    #[error("{0}")]
    Interrupted(String),
}

impl WatchError {
    pub fn interrupted(cause: impl ToString) -> Self {
        Self::Interrupted(cause.to_string())
    }

    /// Asking again would only meet the same text.
    pub fn unreadable(cause: serde_json::Error) -> Self {
        Self::Expired(format!("cannot read the API server's answer: {:.200}", cause.to_string()))
    }

    pub fn of_status(code: u16, message: String, retry_after: Option<Duration>) -> Self {
        match (code, retry_after) {
            (410, _) => Self::Expired(message),
            (429, _) | (_, Some(_)) => {
                Self::Throttled(message, retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER))
            }
            _ => Self::Interrupted(message),
        }
    }
}

/// The part of a list that is not its items.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct ListMetadata {
    pub resource_version: String,
    pub r#continue: Option<String>,
}

/// Versions count the writes to the cluster's store.
pub(super) fn parse_version(text: &str) -> Result<u64, WatchError> {
    text.parse().map_err(|_| WatchError::Expired(format!("the resource version {text:?} is not a number")))
}

/// The JSON of one page of a list.
pub(super) async fn page<T: Watched>(client: &Client, page: &ListParams) -> Result<String, WatchError> {
    text(client, requests::<T>().list(page), PAGE_TIMEOUT).await
}

/// The version that the cluster's store is at. A list that names no version has to ask the store.
pub(super) async fn latest_version<T: Watched>(client: &Client) -> Result<u64, WatchError> {
    #[derive(Deserialize)]
    struct List {
        metadata: ListMetadata,
    }
    let json = text(client, requests::<T>().list(&ListParams::default().limit(1)), READ_TIMEOUT).await?;
    parse_version(&serde_json::from_str::<List>(&json).map_err(WatchError::unreadable)?.metadata.resource_version)
}

/// The JSON of each change after `version`, for `length`.
pub(super) async fn events<T: Watched>(
    client: &Client,
    version: u64,
    length: Duration,
) -> Result<impl Stream<Item = Result<String, WatchError>> + use<T>, WatchError> {
    let field_selector = T::FIELD_SELECTOR.map(str::to_owned);
    let params = WatchParams { field_selector, ..WatchParams::default() }.timeout(length.as_secs() as u32);
    let body = send(client, requests::<T>().watch(&params, &version.to_string())).await?;
    let lines = body.into_data_stream().map_err(std::io::Error::other).into_async_read().lines();
    Ok(lines.map_err(|error| WatchError::Interrupted(describe(error))))
}

fn requests<T: Watched>() -> Request {
    Request::new(format!("/api/v1/{}", T::KIND))
}

type Built = Result<http::Request<Vec<u8>>, request::Error>;

async fn text(client: &Client, request: Built, patience: Duration) -> Result<String, WatchError> {
    let read = async { whole(send(client, request).await?).await };
    timeout(patience, read)
        .await
        .map_err(|_| WatchError::interrupted("the API server did not answer a list in time"))?
}

async fn whole(body: Body) -> Result<String, WatchError> {
    let bytes = to_bytes(body, usize::MAX).await.map_err(|error| WatchError::Interrupted(describe(error)))?;
    Ok(String::from_utf8(bytes.into()).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
}

/// kube's own errors leave out the `Retry-After` header, so this reads the response itself.
async fn send(client: &Client, request: Built) -> Result<Body, WatchError> {
    let request = request.map_err(WatchError::interrupted)?.map(kube::client::Body::from);
    let (head, body) =
        client.send(request).await.map_err(|error| WatchError::Interrupted(describe(error)))?.into_parts();
    if head.status.is_success() {
        return Ok(Body::new(body));
    }
    let text = whole(Body::new(body)).await?;
    let message = serde_json::from_str::<Status>(&text)
        .map_or_else(|_| format!("{}: {:.200}", head.status, text.trim()), |status| status.message);
    let seconds = head.headers.get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
    Err(WatchError::of_status(head.status.as_u16(), message, seconds.map(Duration::from_secs)))
}
