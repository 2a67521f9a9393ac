//! Reading a request's body, and refusing one that cannot be read.

use std::{fmt::Display, time::Duration};

use axum::Json;
use axum::body::{BodyDataStream, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use futures::TryStreamExt;
use serde::Deserialize;
use tracing::warn;

use super::protocol::Outcome;

/// Enough for 5,000 whole nodes; by name they take about 200 kB.
const MAX_BODY_MIB: usize = 64;
const MAX_BODY: usize = MAX_BODY_MIB << 20;

/// How long the rest of an oversized body is read and thrown away.
const DISCARD_FOR: Duration = Duration::from_secs(5);

/// A request's body, within the limit.
pub struct Body(pub Vec<u8>);

impl<S: Send + Sync> FromRequest<S> for Body {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &S) -> Result<Self, Failure> {
        let declared = request.body().size_hint().lower();
        let mut chunks = request.into_body().into_data_stream();
        if declared > MAX_BODY as u64 {
            return Err(too_large(chunks));
        }
        let mut body = Vec::with_capacity(declared as usize);
        while let Some(chunk) = chunks.try_next().await.map_err(Failure::malformed)? {
            if body.len() + chunk.len() > MAX_BODY {
                return Err(too_large(chunks));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Self(body))
    }
}

fn too_large(rest: BodyDataStream) -> Failure {
    // Hanging up on a client that is still writing would give it a broken pipe in place of this answer.
    tokio::spawn(tokio::time::timeout(DISCARD_FOR, rest.try_for_each(async |_| Ok(()))));
    let advice = "set nodeCacheCapable: true, so that the scheduler sends names only";
    Failure::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {MAX_BODY_MIB} MiB; {advice}"))
}

/// Decodes a body, borrowing from it.
pub fn parse<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Failure> {
    // Checking the text once is faster than serde checking each of its thousands of strings.
    let text = str::from_utf8(body).map_err(Failure::malformed)?;
    serde_json::from_str(text).map_err(Failure::malformed)
}

/// A request that could not be considered at all.
pub struct Failure(pub StatusCode, pub String);

impl Failure {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self(status, format!("burstpack: {message}"))
    }

    pub fn malformed(cause: impl Display) -> Self {
        // serde quotes the value that it could not use, however long.
        let cause = cause.to_string();
        Self::new(StatusCode::BAD_REQUEST, format!("the body is not a valid extender request in JSON: {cause:.300}"))
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        // The scheduler discards the body of a failure, so the log is where an operator will find it.
        warn!(status = self.0.as_u16(), error = self.1, "refused a request");
        (self.0, Json(Outcome { error: self.1 })).into_response()
    }
}
