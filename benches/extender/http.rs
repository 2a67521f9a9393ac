//! The echo extender, and a client that adds next to nothing to the times that it measures.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use axum::{Json, Router, body::Bytes, http::StatusCode, response::IntoResponse, routing::post, serve::ListenerExt};
use burstpack::internal::{ExtenderArgs, FilterResult};

use crate::support::wait_for;

/// With this set to an address, the benchmark's own binary is the echo extender.
pub const ECHO_VARIABLE: &str = "BURSTPACK_BENCH_ECHO";

/// Decodes a filter request as burstpack does, and returns every node.
pub async fn echo(address: SocketAddr) -> anyhow::Result<()> {
    let filter = async |body: Bytes| {
        let args = str::from_utf8(&body).ok().and_then(|text| serde_json::from_str::<ExtenderArgs<'_>>(text).ok());
        let names = args.and_then(|args| args.node_names).ok_or(StatusCode::BAD_REQUEST)?;
        let node_names = Some(names.iter().map(|name| &*name.0).collect());
        Ok::<_, StatusCode>(Json(FilterResult { node_names, ..FilterResult::default() }).into_response())
    };
    let listener = tokio::net::TcpListener::bind(address).await?.tap_io(|stream| drop(stream.set_nodelay(true)));
    Ok(axum::serve(listener, Router::new().route("/filter", post(filter))).await?)
}

/// One keep-alive connection. Answers are read but not decoded, so the echo does not pay for its longer one here.
pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn open(address: SocketAddr) -> anyhow::Result<Self> {
        let stream = wait_for("the server listens", || TcpStream::connect(address).ok());
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Returns the body of a successful answer, and how long it took.
    pub fn call(&mut self, route: &str, body: &str) -> anyhow::Result<(Vec<u8>, Duration)> {
        let request = format!("{route} HTTP/1.1\r\nhost: bench\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        let started = Instant::now();
        self.0.get_mut().write_all(request.as_bytes())?;
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            ensure!(self.0.read_line(&mut head)? > 0, "the connection closed");
        }
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).context("no length")?;
        let mut answer = vec![0; length.parse()?];
        self.0.read_exact(&mut answer)?;
        let took = started.elapsed();
        ensure!(head.starts_with("HTTP/1.1 200"), "{route}: {}", String::from_utf8_lossy(&answer));
        Ok((answer, took))
    }
}
