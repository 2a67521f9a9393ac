//! Loopback ports, HTTP, and the runtime behind the blocking API.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    ops::Range,
    sync::{LazyLock, Mutex},
    time::Duration,
};

use axum::{Router, serve::ListenerExt};
use reqwest::{Body, Client, ClientBuilder, RequestBuilder, StatusCode};
use tokio::{runtime::Runtime, task::JoinHandle};

/// Below the ephemeral range, so that no outgoing connection takes a port while its server restarts.
const PORTS: Range<u16> = 20_000..32_000;
pub const TIMEOUT: Duration = Duration::from_secs(90);

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
static CLIENT: LazyLock<Client> = LazyLock::new(|| client().tls_certs_only([]).build().unwrap());

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

/// A loopback address that no test, in this process or another, will also be given.
pub fn free_address() -> SocketAddr {
    // The UDP port of the same number serves as a lock, which the kernel releases when we exit.
    static LOCKS: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    let claim = |port| {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        let lock = UdpSocket::bind(address).ok()?;
        TcpListener::bind(address).ok()?;
        LOCKS.lock().unwrap().push(lock);
        Some(address)
    };
    PORTS.into_iter().find_map(claim).expect("a loopback port is free")
}

pub fn client() -> ClientBuilder {
    #[allow(deprecated, reason = "ring is the provider that burstpack links")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Client::builder().no_proxy().no_gzip()
}

/// A client for servers without TLS.
pub fn plain_client() -> Client {
    CLIENT.clone()
}

/// The status and body, or `None` if nothing answers.
pub fn http_get(url: &str) -> Option<(StatusCode, String)> {
    block_on(exchange(CLIENT.get(url))).ok()
}

/// Like [`http_get`], with a body that is declared to be JSON.
pub fn http_post(url: &str, body: impl Into<Body>) -> Option<(StatusCode, String)> {
    block_on(exchange(CLIENT.post(url).header("content-type", "application/json").body(body))).ok()
}

pub async fn exchange(request: RequestBuilder) -> reqwest::Result<(StatusCode, String)> {
    let response = request.timeout(TIMEOUT).send().await?;
    Ok((response.status(), response.text().await?))
}

/// An HTTP server in this process, which stops accepting when dropped.
pub struct Server {
    address: SocketAddr,
    task: JoinHandle<()>,
}

impl Server {
    pub fn start(routes: Router) -> Self {
        let listener = block_on(tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
        let address = listener.local_addr().unwrap();
        let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        Self { address, task: RUNTIME.spawn(async { axum::serve(listener, routes).await.unwrap() }) }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}
