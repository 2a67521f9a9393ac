//! The loop that writes reserves while this replica leads.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::task::JoinSet;
use tracing::{debug, info, warn};

use super::Server;
use crate::extender::reserves::{ReserveRounds, ReserveWrite, ReserveWriter};
use crate::k8s::{ApiError, NewReserve, Template};

const ROUND_EVERY: Duration = Duration::from_millis(50);
const TRY_TO_LEAD_EVERY: Duration = Duration::from_secs(1);
const RETRY_AFTER: Duration = Duration::from_secs(5);
const READ_TEMPLATE_EVERY: Duration = Duration::from_secs(30);

impl Server {
    /// Runs for as long as it is polled.
    pub(super) async fn keep_reserves(self: &Arc<Self>) {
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
            self.metrics.show_rounds(None);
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

    async fn write_reserves_while_leading(self: &Arc<Self>, writer: &ReserveWriter) -> anyhow::Result<()> {
        if self.ledger.ready(Instant::now()).is_err() || self.leads_until().await?.is_none() {
            return Ok(());
        }
        self.wait_for_predecessor().await?;
        let mut template = Arc::new(writer.template().await?);
        let mut rounds = ReserveRounds::new(self.ledger.clone(), template.pool.clone());
        info!("writing reserves");
        // A slow write holds up only the next one to the same pod.
        let (mut unanswered, mut answers) = (Vec::new(), JoinSet::new());
        let mut read_at = Instant::now();
        while let Some(until) = self.leads_until().await? {
            while Instant::now() < until {
                while let Some(answered) = answers.try_join_next().transpose().context("a write failed")? {
                    unanswered.retain(|write| *write != answered);
                }
                let writes;
                let round = move || (rounds.next(&unanswered, Instant::now()), rounds, unanswered);
                (writes, rounds, unanswered) = tokio::task::spawn_blocking(round).await.context("a round failed")?;
                self.metrics.show_rounds(Some(&rounds));
                for write in writes {
                    unanswered.push(write.clone());
                    let (server, writer, template) = (Arc::clone(self), writer.clone(), Arc::clone(&template));
                    answers.spawn(async move {
                        server.write_reserve(&writer, &template, &write).await;
                        write
                    });
                }
                tokio::time::sleep(ROUND_EVERY).await;
            }
            if read_at.elapsed() >= READ_TEMPLATE_EVERY {
                let before = std::mem::replace(&mut template, Arc::new(writer.template().await?));
                read_at = Instant::now();
                if before.pool != template.pool {
                    break;
                }
            }
        }
        Ok(())
    }

    async fn write_reserve(&self, writer: &ReserveWriter, template: &Template, write: &ReserveWrite) {
        if let ReserveWrite::Create(NewReserve { node: Some(node), .. }) = write {
            for reason in writer.remove_failed(node).await {
                warn!(node, reason, "the kubelet has ended a reserve, which is made again");
                self.metrics.reserve_errors.inc();
            }
        }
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
