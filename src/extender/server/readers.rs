//! Bounds on the memory that slow readers of the admin port can pin.
//!
//! An answer stays in memory until it has been read, and on a large cluster it is megabytes long. So only a few may be
//! under way for each route, and a reader that stops reading is cut off.

use std::{io, net::SocketAddr, pin::Pin, sync::Arc, time::Duration};

use axum::{body::Bytes, http::StatusCode, serve::Listener};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;

const ANSWERS_AT_ONCE: usize = 4;
const LONGEST_QUEUE: Duration = Duration::from_secs(3);
const LONGEST_STALL: Duration = Duration::from_secs(5);

/// The answers that one route may have under way.
pub(super) struct Readers(Arc<Semaphore>);

impl Default for Readers {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(ANSWERS_AT_ONCE)))
    }
}

impl Readers {
    /// A place for one more answer, which lasts until it is dropped.
    pub async fn admit(&self) -> Result<OwnedSemaphorePermit, (StatusCode, String)> {
        let place = timeout(LONGEST_QUEUE, Arc::clone(&self.0).acquire_owned()).await.ok().and_then(Result::ok);
        let busy =
            || format!("{ANSWERS_AT_ONCE} other clients are still reading this page; try again in a few seconds\n");
        place.ok_or_else(|| (StatusCode::SERVICE_UNAVAILABLE, busy()))
    }
}

/// An answer that keeps its `place` until its last byte has been written.
pub(super) fn keeping(place: OwnedSemaphorePermit, answer: String) -> Bytes {
    struct HeldAnswer(String, #[expect(dead_code, reason = "it is held, not read")] OwnedSemaphorePermit);

    impl AsRef<[u8]> for HeldAnswer {
        fn as_ref(&self) -> &[u8] {
            self.0.as_bytes()
        }
    }
    Bytes::from_owner(HeldAnswer(answer, place))
}

/// A listener whose connections fail once a write has stalled.
pub(super) struct Impatient(pub TcpListener);

impl Listener for Impatient {
    type Io = Pin<Box<TimeoutWriter<TcpStream>>>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        let (stream, address) = Listener::accept(&mut self.0).await;
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(LONGEST_STALL));
        (Box::pin(stream), address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}
