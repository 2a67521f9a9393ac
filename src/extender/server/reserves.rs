//! The loop that writes reserves while this replica leads.

use std::time::{Duration, Instant};

use anyhow::Context;
use futures::future::join_all;
use tracing::{debug, info, warn};

use super::Server;
use crate::extender::reserves::{ReserveRounds, ReserveWrite, ReserveWriter};
use crate::k8s::{ApiError, Template};

const ROUND_EVERY: Duration = Duration::from_millis(50);
const TRY_TO_LEAD_EVERY: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = Duration::from_secs(5);
const READ_TEMPLATE_EVERY: Duration = Duration::from_secs(30);

impl Server {
    /// Runs for as long as it is polled.
    pub(super) async fn keep_reserves(&self) {
        let Some(writer) = &self.reserve_writer else { return };
        loop {
            let pause = match self.write_reserves_while_leading(writer).await {
                Ok(()) => TRY_TO_LEAD_EVERY,
                Err(error) => {
                    warn!("reserves are not being written: {error:#}");
                    self.metrics.reserve_errors.inc();
                    RETRY_AFTER
                }
            };
            self.metrics.awaiting_nodes.set(0);
            tokio::time::sleep(pause).await;
        }
    }

    /// The annotation that keeps Karpenter from consolidating a node would hold up the node's replacement too.
    pub(super) async fn release_drifted_nodes(&self) {
        let Some(writer) = &self.reserve_writer else { return };
        let kept = self.ledger.kept_node_claims();
        for (node, claim) in kept {
            match writer.api.has_drifted(&claim).await {
                Ok(false) | Err(ApiError::Unknown(_)) => continue,
                Ok(true) => info!(%node, "no longer keeping a node that has drifted"),
                Err(error) => warn!(%node, %error, "cannot tell whether a node has drifted, so it is no longer kept"),
            }
            self.ledger.stop_keeping(&node);
        }
    }

    async fn write_reserves_while_leading(&self, writer: &ReserveWriter) -> anyhow::Result<()> {
        if self.ledger.ready(Instant::now()).is_err() || self.leads_until().await?.is_none() {
            return Ok(());
        }
        self.wait_for_predecessor().await?;
        let (mut template, mut read_at) = (writer.template().await?, Instant::now());
        let mut rounds = ReserveRounds::new(self.ledger.clone(), template.pool.clone());
        info!("writing reserves");
        while let Some(until) = self.leads_until().await? {
            while Instant::now() < until {
                let writes;
                let round = tokio::task::spawn_blocking(move || (rounds.next(Instant::now()), rounds));
                (writes, rounds) = round.await.context("a round failed")?;
                self.metrics.awaiting_nodes.set(rounds.awaiting_nodes() as i64);
                let writing = join_all(writes.iter().map(|write| self.write_reserve(writer, &template, write)));
                tokio::join!(writing, tokio::time::sleep(ROUND_EVERY));
            }
            if read_at.elapsed() >= READ_TEMPLATE_EVERY {
                let before = std::mem::replace(&mut template, writer.template().await?);
                read_at = Instant::now();
                if before.pool != template.pool {
                    break;
                }
            }
        }
        Ok(())
    }

    async fn write_reserve(&self, writer: &ReserveWriter, template: &Template, write: &ReserveWrite) {
        let (action, pod) = (write.action(), write.pod_name());
        self.metrics.reserve_writes.with_label_values(&[action]).inc();
        let Err(error) = writer.write(template, write).await else { return debug!(action, pod, "wrote a reserve") };
        if !matches!(error, ApiError::Unknown(_)) {
            write.refused(&self.ledger);
        }
        match error {
            // The watch is about to show what happened instead.
            ApiError::Conflict(_) | ApiError::NotFound(_) => debug!(action, pod, %error, "a write came too late"),
            ApiError::Postponed(_) | ApiError::Refused(_) | ApiError::Unknown(_) => {
                warn!(action, pod, %error, "cannot write a reserve");
                self.metrics.reserve_errors.inc();
            }
        }
    }
}
