//! `burstpack restore`.

use std::time::Duration;

use anyhow::bail;
use itertools::Itertools;

use super::lifecycle::{self, LogArgs};
use super::options::ClusterArgs;
use crate::controller;
use crate::k8s::is_namespace;
use crate::profiles::Seconds;

/// Give running pods their written requests back and HPAs their targets, and list what needs a restart
#[derive(clap::Args)]
#[command(mut_arg("log_format", |it| it.default_value("text")), mut_arg("log_level", |it| it.default_value("warn")))]
#[command(
    after_help = "It labels each namespace burstpack.io/managed=false. Remove that label to use burstpack there again.
The exit status is 1 while any pod is left lowered, or waits for burstpack's scheduler."
)]
pub struct RestoreArgs {
    /// Only this namespace [default: all in which burstpack changes pods]
    #[arg(short, long, value_name = "NAME", value_parser = namespace)]
    namespace: Option<String>,

    /// How long to wait for kubelets to resize pods
    #[arg(long, value_name = "DURATION", default_value = "3m")]
    timeout: Seconds,

    #[command(flatten)]
    cluster: ClusterArgs,

    #[command(flatten)]
    log: LogArgs,
}

impl RestoreArgs {
    pub fn run(self) -> anyhow::Result<()> {
        self.log.init();
        let left = lifecycle::block_on(async {
            let client = self.cluster.client().await?;
            controller::restore(client, self.namespace.as_deref(), Duration::from_secs(self.timeout.0)).await
        })?;
        if left.is_empty() {
            println!("Every pod has its written requests, and none waits for burstpack.");
            return Ok(());
        }
        let same_cluster =
            if self.cluster.is_named() { " Give kubectl the same --kubeconfig and --context." } else { "" };
        println!(
            "\nThe rest cannot be done in place. The new pods may need more nodes.{same_cluster}\n\n  {}\n",
            left.iter().join("\n  ")
        );
        bail!(
            "some pods still depend on burstpack; do the above and try again, or uninstall all the same with helm uninstall --no-hooks"
        )
    }
}

fn namespace(text: &str) -> Result<String, &'static str> {
    is_namespace(text).then(|| text.to_owned()).ok_or("expected a namespace's name, such as shop")
}
