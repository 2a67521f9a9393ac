//! An HTTP proxy on loopback that misbehaves on request.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::{DefaultBodyLimit, State},
    http::{
        HeaderMap, Method, StatusCode, Uri,
        header::{ACCEPT, CONTENT_TYPE, RETRY_AFTER},
    },
    response::{IntoResponse, Response},
};
use futures::{future, stream};
use parking_lot::RwLock;
use reqwest::{Client, Url};
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::harness::{Server, wait_until};

/// What becomes of one request, other than a list or a watch.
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
}

/// How watches are lost.
#[derive(Clone, Copy)]
pub enum Outage {
    Cut,
    /// Connections stay open, and never say another word.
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
    fn is_read(&self) -> bool {
        matches!(self.url.path(), "/api/v1/pods" | "/api/v1/nodes")
    }

    /// The name of the pod that a bind is about.
    pub fn pod(&self) -> String {
        let body = self.json();
        body["PodName"].as_str().or(body["metadata"]["name"].as_str()).unwrap().to_owned()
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
    outage: watch::Sender<Option<Outage>>,
}

pub struct Proxy {
    server: Server,
    shared: Arc<Shared>,
}

impl Proxy {
    /// Takes plain HTTP, and passes it on to `upstream` through `client`.
    pub fn start(upstream: String, client: Client) -> Self {
        let (rule, outage): (Rule, _) = (Arc::new(|_| None), watch::Sender::new(None));
        let shared = Arc::new(Shared { upstream, client, rule: rule.into(), faults: 0.into(), outage });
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

    /// Cuts or stalls every watch, and lets no new list or watch through until [`Self::heal`].
    /// This is apart from the rule, so that binds can fail while no watch can tell how they ended.
    pub fn lose_watches(&self, outage: Outage) {
        self.shared.outage.send_replace(Some(outage));
    }

    /// Lets new requests through again. A stalled stream stays dead.
    pub fn heal(&self) {
        self.intercept(|_| None);
        self.shared.outage.send_replace(None);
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
    let call = Call { method, url, headers, body };
    if call.is_read() {
        return relay_read(&shared, call).await;
    }
    let rule = shared.rule.read().clone();
    let (fault, call) = tokio::task::spawn_blocking(move || (rule(&call), call)).await.unwrap();
    shared.faults.fetch_add(fault.is_some().into(), Ordering::SeqCst);

    match fault {
        None => {}
        Some(Fault::Delay(delay)) => tokio::time::sleep(delay).await,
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
    let (status, headers) = (answer.status(), media_types(answer.headers()));
    (status, headers, answer.bytes().await.unwrap_or_else(|_| hang_up())).into_response()
}

/// Streams a list or a watch, until an outage.
async fn relay_read(shared: &Shared, call: Call) -> Response {
    let mut outage = shared.outage.subscribe();
    let Some(answer) = unless_lost(&mut outage, pass_on(shared, call)).await else { hang_up() };
    let (status, headers) = (answer.status(), media_types(answer.headers()));
    let chunks = stream::try_unfold((outage, answer), async |(mut outage, mut answer)| {
        let chunk = unless_lost(&mut outage, answer.chunk()).await.ok_or(io::Error::other("cut"));
        chunk.map(|chunk| chunk.map(|chunk| (chunk, (outage, answer))))
    });
    (status, headers, Body::from_stream(chunks)).into_response()
}

/// The result of `step`. `None` if it fails or is cut, and nothing ever if it stalls.
async fn unless_lost<T>(
    outage: &mut watch::Receiver<Option<Outage>>,
    step: impl Future<Output = reqwest::Result<T>>,
) -> Option<T> {
    let began = async { *outage.wait_for(Option::is_some).await.ok()? };
    tokio::select! {
        biased;
        outage = began => match outage? {
            Outage::Cut => None,
            Outage::Stall => future::pending().await,
        },
        result = step => result.ok(),
    }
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
