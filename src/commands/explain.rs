//! `burstpack explain`.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use anyhow::{Context, bail};
use reqwest::Url;
use serde::Serialize;

use super::{lifecycle, options::PolicyArgs};
use crate::{
    cluster::{ApiServer, Watches},
    ledger::{Explanation, Fit, NodeExplanation, Settings, SharedLedger},
    metrics::Metrics,
    report::{self, Format, percent},
};

/// Show why a pod does or does not fit each node, with the numbers
#[derive(clap::Args)]
pub struct Args {
    /// A pending or running pod
    #[arg(value_name = "[NAMESPACE/]POD")]
    pod: String,

    /// The pod's namespace [default: that of the kubeconfig's context]
    #[arg(short, long)]
    namespace: Option<String>,

    /// Ask a running burstpack at its admin address, with its own policy and holds, rather than read the cluster
    #[arg(long, env = "BURSTPACK_SERVER", value_name = "URL", value_parser = http_url)]
    server: Option<Url>,

    /// The cluster to read [default: as kubectl finds it]
    #[arg(long, env = "BURSTPACK_KUBECONFIG", value_name = "FILE")]
    kubeconfig: Option<PathBuf>,

    /// How many nodes the table shows; 0 for all. JSON always has all
    #[arg(long, value_name = "NODES", default_value_t = 20)]
    top: usize,

    /// The report's format
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,

    #[command(flatten)]
    policy: PolicyArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let explanation = lifecycle::block_on(async {
            match &self.server {
                Some(server) => self.ask(server).await,
                None => self.read_cluster().await,
            }
        })?;
        Ok(self.output.print(&Report { explanation, top: if self.top == 0 { usize::MAX } else { self.top } })?)
    }

    fn pod<'a>(&'a self, default_namespace: &'a str) -> (&'a str, &'a str) {
        // kubectl prints `pod/NAME`.
        let pod = self.pod.strip_prefix("pod/").filter(|_| self.namespace.is_some()).unwrap_or(&self.pod);
        pod.split_once('/').unwrap_or((self.namespace.as_deref().unwrap_or(default_namespace), pod))
    }

    async fn ask(&self, server: &Url) -> anyhow::Result<Explanation> {
        let (namespace, name) = self.pod("default");
        let mut url = server.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(["explain", namespace, name]);
        }
        let advice = "--server is burstpack's admin address, port 8080 by default";
        let request = reqwest::Client::builder().timeout(Duration::from_secs(60)).build()?.get(url).send();
        let response = request.await.with_context(|| format!("cannot reach {server} ({advice})"))?;
        let (status, body) = (response.status(), response.text().await?);
        if !status.is_success() {
            bail!("{server} answered {status}: {:.300}", if body.is_empty() { advice } else { body.trim() });
        }
        serde_json::from_str(&body).with_context(|| format!("{server} did not answer with an explanation ({advice})"))
    }

    async fn read_cluster(&self) -> anyhow::Result<Explanation> {
        let api = ApiServer::connect(self.kubeconfig.as_deref()).await?;
        let (namespace, name) = self.pod(api.default_namespace());
        let ledger = SharedLedger::new(Settings { policy: self.policy.policy(), ..Settings::default() });
        let watches = Watches::new(api.clone(), ledger.clone(), Arc::new(Metrics::new()?));
        watches.sync_once().await.context("cannot list the cluster's pods and nodes")?;
        ledger
            .explain(namespace, name)
            .with_context(|| format!("no pending or running pod is called {namespace}/{name}"))
    }
}

fn http_url(text: &str) -> Result<Url, &'static str> {
    let url = if text.contains("://") { text.parse() } else { format!("http://{text}").parse::<Url>() };
    url.ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("expected a URL such as http://localhost:8080")
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    explanation: Explanation,
    #[serde(skip)]
    top: usize,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Explanation { pod, node, levels, declared, problem, expected_cores, peak_cores, nodes } = &self.explanation;
        match node {
            Some(node) => writeln!(f, "{pod} runs on {node}.")?,
            None => writeln!(f, "{pod} is pending.")?,
        }
        match problem {
            Some(problem) => {
                writeln!(f, "Its profile is bad: {problem}.\nOn a node, it counts as steady at {peak_cores} cores.")?
            }
            None if *declared => {
                writeln!(f, "Its profile is {levels}: mean {expected_cores:.3}, peak {peak_cores} cores.")?
            }
            None => writeln!(f, "It has no profile, so it counts as steady at its request of {peak_cores} cores.")?,
        }
        let fitting = nodes.iter().filter(|node| node.fit <= Fit::Mixes).count();
        writeln!(
            f,
            "By CPU it fits {fitting} of {} nodes. Selectors, taints and requests are the scheduler's to check.\n",
            nodes.len()
        )?;

        let shown = nodes.iter().enumerate().filter(|(rank, row)| *rank < self.top || Some(&row.name) == node.as_ref());
        let rows: Vec<_> = shown.map(|(_, node)| row(node)).collect();
        let hidden = nodes.len() - rows.len();
        let header = ["NODE", "CORES", "MEAN", "PEAK", "GROUP", "RISK", "WITH POD", "ALPHA", "VERDICT"];
        writeln!(f, "{}", report::table(&header, rows))?;
        if hidden > 0 {
            writeln!(f, "... and {hidden} more; --top 0 shows all.")?;
        }
        Ok(())
    }
}

fn row(node: &NodeExplanation) -> [String; 9] {
    let verdict = match node.fit {
        Fit::Joins => "fits",
        Fit::Founds => "fits, and gives the node its group",
        Fit::Opens => "fits, but the node is idle",
        Fit::Mixes => "fits, as a last resort: another group",
        Fit::Group => "no: another group",
        Fit::Risk => "no: above alpha",
        Fit::TooLarge => "no: too large even alone",
        Fit::BadProfile => "no: bad profile",
    };
    [
        node.name.clone(),
        node.allocatable_cores.to_string(),
        format!("{:.2}", node.expected_cores),
        format!("{:.2}", node.peak_cores),
        node.group.clone().unwrap_or_else(|| "none".to_owned()),
        percent(node.overflow_probability),
        percent(node.overflow_probability_with_pod),
        percent(node.alpha),
        verdict.to_owned(),
    ]
}
