//! The HTTP server: the scheduler's verbs on one port, and metrics, probes and explanations on another.

mod admin;
mod bind;
mod leadership;
mod preempt;
pub mod protocol;
mod readers;
mod request;
mod reserves;
mod upkeep;
mod verbs;

use std::{io, net::SocketAddr, sync::Arc, time::Duration};

use axum::Router;
use axum::serve::{Listener, ListenerExt};
use leadership::Leadership;
use readers::Impatient;
use tokio::net::TcpListener;
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tracing::{info, warn};

use crate::extender::{control_plane::ControlPlane, ledger::Ledger, metrics::Metrics, reserves::ReserveWriter};
use crate::k8s::ObjectName;

/// Longer than a Binding may take, and shorter than a pod's default grace period.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(12);

pub struct Server {
    ledger: Ledger,
    control_plane: Arc<dyn ControlPlane>,
    metrics: Arc<Metrics>,
    /// Binds run to their end even if the scheduler hangs up, and shutdown waits for them.
    binds: TaskTracker,
    leadership: Leadership,
    reserve_writer: Option<ReserveWriter>,
    admin_turn: Arc<tokio::sync::Mutex<()>>,
}

impl Server {
    /// An extender that decides by `ledger` and acts on `cluster`. Something else must feed the ledger.
    pub fn new(ledger: Ledger, control_plane: Arc<dyn ControlPlane>, metrics: Arc<Metrics>) -> Self {
        Self {
            ledger,
            control_plane,
            metrics,
            binds: TaskTracker::new(),
            leadership: Leadership::new(None),
            reserve_writer: None,
            admin_turn: Arc::default(),
        }
    }

    /// Makes the extender notice when its scheduler has just taken this `lease` from another.
    #[must_use]
    pub fn with_lease(self, lease: Option<ObjectName>) -> Self {
        Self { leadership: Leadership::new(lease), ..self }
    }

    /// Makes the extender write reserves while its scheduler leads.
    #[must_use]
    pub fn with_reserves(self, reserve_writer: Option<ReserveWriter>) -> Self {
        Self { reserve_writer, ..self }
    }

    /// Serves until `shutdown`, then finishes the requests and binds that are under way.
    pub async fn run(self, extender: TcpListener, admin: TcpListener, shutdown: CancellationToken) -> io::Result<()> {
        info!(extender = %extender.local_addr()?, admin = %admin.local_addr()?, "listening");
        let server = Arc::new(self);
        let serving = async {
            tokio::try_join!(
                serve(without_delay(extender), verbs::router(Arc::clone(&server)), &shutdown),
                serve(Impatient(admin), admin::router(Arc::clone(&server)), &shutdown),
            )?;
            server.binds.close();
            server.binds.wait().await;
            Ok(())
        };
        let patience = async {
            shutdown.run_until_cancelled(server.keep_up()).await;
            tokio::time::sleep(SHUTDOWN_GRACE).await;
            warn!("giving up on the requests that are still open");
        };
        tokio::select! {
            result = serving => result,
            () = patience => Ok(()),
        }
    }
}

/// The scheduler's one loop waits for each answer, so none may sit in a buffer. Failing to say so only slows it.
fn without_delay(listener: TcpListener) -> impl Listener<Addr = SocketAddr> {
    listener.tap_io(|stream| drop(stream.set_nodelay(true)))
}

async fn serve(
    listener: impl Listener<Addr = SocketAddr>,
    router: Router,
    shutdown: &CancellationToken,
) -> io::Result<()> {
    axum::serve(listener, router).with_graceful_shutdown(shutdown.clone().cancelled_owned()).await
}

#[cfg(test)]
mod tests;
