//! An HTTP proxy on loopback that misbehaves on request.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{DefaultBodyLimit, State};
use axum::http::header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use futures::{future, stream};
use parking_lot::RwLock;
use reqwest::{Client, Url};
use serde_json::{Value, json};
use tokio::sync::broadcast;

use crate::harness::{Server, wait_until};

/// What becomes of one request.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Answer with this status, and do not pass the request on.
    Refuse(StatusCode),
    /// Hang up, and do not pass the request on.
    Drop,
    /// Never answer, and do not pass the request on.
    Swallow,
    /// Pass the request on after this long.
    Delay(Duration),
    /// Pass the request on, and hang up on both sides after this long.
    Abandon(Duration),
    /// Pass the request on, and hang up once it has been answered.
    LoseAnswer,
    /// Pass the request on, and never answer.
    WithholdAnswer,
    /// Hang up at once, and pass the request on after this long.
    DeliverLate(Duration),
    /// Make a watch ask for history that the API server no longer has.
    Expire,
}

/// What becomes of the answers that are still streaming.
#[derive(Clone, Copy)]
pub enum Interruption {
    Cut,
    /// Stay open, and never say another word.
    Stall,
}

pub struct Call {
    method: Method,
    url: Url,
    headers: HeaderMap,
    body: Bytes,
}

impl Call {
    /// Whether this is a bind: the scheduler's to burstpack, or burstpack's to the API server.
    pub fn is_bind(&self) -> bool {
        self.url.path() == "/bind" || self.url.path().ends_with("/binding")
    }

    /// Whether this lists or watches pods or nodes.
    pub fn is_read(&self) -> bool {
        matches!(self.url.path(), "/api/v1/pods" | "/api/v1/nodes")
    }

    /// The resource version from which a watch asks to go on.
    pub fn watches_from(&self) -> Option<u64> {
        let parameter = |name| self.url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value);
        parameter("watch").and(parameter("resourceVersion"))?.parse().ok()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

type Rule = Arc<dyn Fn(&Call) -> Option<Fault> + Send + Sync>;

struct Shared {
    upstream: String,
    client: Client,
    rule: RwLock<Rule>,
    faults: AtomicUsize,
    interruptions: broadcast::Sender<Interruption>,
}

pub struct Proxy {
    server: Server,
    shared: Arc<Shared>,
}

impl Proxy {
    /// Takes plain HTTP, and passes it on to `upstream` through `client`.
    pub fn start(upstream: String, client: Client) -> Self {
        let (rule, interruptions): (Rule, _) = (Arc::new(|_| None), broadcast::channel(8).0);
        let shared = Arc::new(Shared { upstream, client, rule: rule.into(), faults: 0.into(), interruptions });
        let routes = Router::new().fallback(relay).layer(DefaultBodyLimit::disable()).with_state(shared.clone());
        Self { server: Server::start(routes), shared }
    }

    pub fn url(&self) -> String {
        self.server.url()
    }

    /// Puts each request to `rule` first, which may block.
    pub fn intercept(&self, rule: impl Fn(&Call) -> Option<Fault> + Send + Sync + 'static) {
        self.shared.faults.store(0, Ordering::SeqCst);
        *self.shared.rule.write() = Arc::new(rule);
    }

    /// Applies `rule` to every third bind, `count` times. The binds between them race with the faulty ones.
    pub fn intercept_binds(&self, count: usize, rule: impl Fn(&Call) -> Fault + Send + Sync + 'static) {
        let binds = AtomicUsize::new(0);
        self.intercept(move |call| {
            let index = call.is_bind().then(|| binds.fetch_add(1, Ordering::SeqCst))?;
            (index.is_multiple_of(3) && index / 3 < count).then(|| rule(call))
        });
    }

    /// Lets new requests through again.
    pub fn heal(&self) {
        self.intercept(|_| None);
    }

    pub fn interrupt(&self, interruption: Interruption) {
        // An answer that is not streaming yet meets the rule instead.
        let _ = self.shared.interruptions.send(interruption);
    }

    /// Waits until the current rule has struck `count` times, which proves that a test has tested something.
    #[track_caller]
    pub fn wait_for_faults(&self, count: usize) {
        wait_until(&format!("{count} faults have struck"), || self.shared.faults.load(Ordering::SeqCst) >= count);
    }
}

async fn relay(
    State(shared): State<Arc<Shared>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let url = format!("{}{uri}", shared.upstream).parse().unwrap();
    let interruptions = shared.interruptions.subscribe();
    let rule = shared.rule.read().clone();
    let call = Call { method, url, headers, body };
    let (fault, mut call) = tokio::task::spawn_blocking(move || (rule(&call), call)).await.unwrap();
    shared.faults.fetch_add(fault.is_some().into(), Ordering::SeqCst);

    match fault {
        None => {}
        Some(Fault::Delay(delay)) => tokio::time::sleep(delay).await,
        Some(Fault::Expire) => call.url = from_the_beginning(&call.url),
        Some(Fault::Refuse(status)) => return refusal(status),
        Some(Fault::Drop) => hang_up(),
        Some(Fault::Swallow) => future::pending().await,
        Some(Fault::Abandon(patience)) => {
            let _ = tokio::time::timeout(patience, pass_on(&shared, call)).await;
            hang_up()
        }
        Some(Fault::LoseAnswer) => {
            let _ = pass_on(&shared, call).await;
            hang_up()
        }
        Some(Fault::WithholdAnswer) => {
            let _ = pass_on(&shared, call).await;
            return future::pending().await;
        }
        Some(Fault::DeliverLate(delay)) => {
            tokio::spawn(async move {
                tokio::time::sleep(delay).await;
                pass_on(&shared, call).await
            });
            hang_up()
        }
    }
    let Ok(answer) = pass_on(&shared, call).await else { hang_up() };
    (answer.status(), media_types(answer.headers()), stream_until(interruptions, answer)).into_response()
}

async fn pass_on(shared: &Shared, call: Call) -> reqwest::Result<reqwest::Response> {
    shared.client.request(call.method, call.url).headers(media_types(&call.headers)).body(call.body).send().await
}

fn media_types(headers: &HeaderMap) -> HeaderMap {
    [ACCEPT, CONTENT_TYPE]
        .into_iter()
        .filter_map(|name| headers.get(&name).map(|value| (name, value.clone())))
        .collect()
}

fn stream_until(interruptions: broadcast::Receiver<Interruption>, answer: reqwest::Response) -> Body {
    Body::from_stream(stream::try_unfold((interruptions, answer), async |(mut interruptions, mut answer)| {
        let chunk = tokio::select! {
            biased;
            interruption = interruptions.recv() => match interruption {
                Ok(Interruption::Stall) => future::pending().await,
                _ => Err(io::Error::other("cut")),
            },
            chunk = answer.chunk() => chunk.map_err(io::Error::other),
        };
        chunk.map(|chunk| chunk.map(|chunk| (chunk, (interruptions, answer))))
    }))
}

fn from_the_beginning(watch: &Url) -> Url {
    let others = watch.query_pairs().filter(|(key, _)| key != "resourceVersion");
    let mut url = watch.clone();
    url.query_pairs_mut().clear().extend_pairs(others).append_pair("resourceVersion", "1");
    url
}

fn refusal(status: StatusCode) -> Response {
    let reason = status.canonical_reason().unwrap_or_default().replace(' ', "");
    let body = json!({
        "apiVersion": "v1",
        "kind": "Status",
        "status": "Failure",
        "code": status.as_u16(),
        "reason": reason,
        "message": "a fault injected by the test",
    });
    let retry_after = (status == StatusCode::TOO_MANY_REQUESTS).then_some([(RETRY_AFTER, "1")]);
    (status, retry_after, axum::Json(body)).into_response()
}

/// Closes the connection with no answer. A handler can only do that by unwinding, and this way prints nothing.
fn hang_up() -> ! {
    std::panic::resume_unwind(Box::new("hanging up"))
}
