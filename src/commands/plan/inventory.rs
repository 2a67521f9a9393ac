//! The flags that `plan` and `tune` share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use clap::value_parser;

use crate::commands::fit::{LearnArgs, Read, SourceArgs};
use crate::commands::lifecycle;
use crate::commands::options::{ClusterArgs, SizingArgs, UsageError, node_cpu};
use crate::decision::Install;
use crate::engine::{Alpha, Millicores};
use crate::files::Source;
use crate::k8s::{Rules, WrittenPod, sizing};
use crate::profiles::Horizon;
use crate::profiles::{STOOD_IN, learn_with_progress, warn_of_history};
use crate::studies::plan::cluster::{Listing, NodeSize, Pinning, ReplicasAt};
use crate::studies::plan::{Inventory, Milestone, NodeTemplate, PlannedPod, Readings, items, parse_memory};

/// The pods, and the nodes to put them on.
#[derive(clap::Args)]
pub struct InventoryArgs {
    /// A CSV file with the columns name, p and s; also base, levels, burst-group, alpha, replicas, request and memory
    #[arg(long, value_name = "FILE", requires = "node_cpu", conflicts_with_all = ["cluster", "source"])]
    items: Option<PathBuf>,

    /// The output of `kubectl get nodes,pods,hpa -A -o json`, or of `-o yaml`. Any FILE may be gzipped, or - for a pipe
    #[arg(long, value_name = "FILE")]
    cluster: Option<PathBuf>,

    #[command(flatten)]
    running: ClusterArgs,

    /// A node's allocatable CPU, such as 8 or 7500m [default: the cluster's own nodes]
    #[arg(long, value_name = "CPU", value_parser = node_cpu)]
    node_cpu: Option<Millicores>,

    /// A node's allocatable memory, such as 32Gi [default: no limit, or the cluster's]
    #[arg(long, value_name = "BYTES", value_parser = parse_memory)]
    node_memory: Option<u64>,

    /// The most pods that a node runs, such as 110 [default: no limit, or the cluster's]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u64).range(1..))]
    node_pods: Option<u64>,

    /// The moment to take each workload's number of replicas from
    #[arg(long, value_enum, value_name = "WHEN", default_value_t)]
    replicas: ReplicasAt,

    /// Plan for the recommended install, which converts HPAs. This is the default step
    #[arg(long)]
    convert_hpas: bool,

    /// Plan for the step after that, which lowers memory requests too
    #[arg(long)]
    size_memory: bool,

    /// Keep room for a reserve on each node. A plan of a cluster always does
    #[arg(long)]
    reserves: bool,

    /// Plan for the last step, in which every Guaranteed pod says burstpack.io/lower-guaranteed: "true"
    #[arg(long)]
    lower_guaranteed: bool,

    /// The kubelets' static CPU manager gives Guaranteed pods cores of their own [default: as Prometheus says, or else it does not]
    #[arg(long)]
    pinned_cores: bool,

    #[command(flatten)]
    learning: LearnArgs,

    #[command(flatten)]
    sizing: SizingArgs,

    #[command(flatten)]
    source: SourceArgs,
}

/// What the flags name, read once.
pub struct PlanInput {
    pods: PodSource,
    size: NodeSize,
    defaults: Install,
    /// The step that the flags ask for.
    pub planned: Milestone,
    /// What the reader should know of it.
    pub warnings: Vec<String>,
    /// See [`SourceArgs::url_for_pods`].
    pub prometheus: Option<String>,
}

enum PodSource {
    /// A list says nothing of what else its nodes run, so only the flag says whether they have reserves.
    List { pods: Vec<PlannedPod>, has_reserves: bool, readings: Option<Arc<Readings>> },
    /// With the dump that it is from, if nothing else was read.
    Cluster(Box<Listing>, Option<Source>),
}

impl PlanInput {
    pub fn inventory(&self, step: Milestone) -> Result<Inventory, String> {
        let install = step.install(self.defaults);
        match &self.pods {
            PodSource::List { pods, has_reserves, readings } => {
                let NodeSize { cpu, memory, pods: slots } = self.size;
                let node =
                    NodeTemplate { cpu: cpu.unwrap_or_default(), memory, pods: slots, ..NodeTemplate::default() };
                let (pods, has_reserves, readings) = (pods.clone(), *has_reserves, readings.clone());
                Ok(Inventory { pods, spares: vec![node], has_reserves, readings, ..Inventory::default() })
            }
            PodSource::Cluster(listing, dump) => listing.inventory(self.size, install).map_err(|problem| match dump {
                Some(dump) => dump.error(problem).to_string(),
                None => problem,
            }),
        }
    }
}

impl InventoryArgs {
    pub fn read(mut self, alpha: Alpha) -> anyhow::Result<PlanInput> {
        let size = NodeSize { cpu: self.node_cpu, memory: self.node_memory, pods: self.node_pods };
        let (mut pods, warnings) = match (&self.items, &self.cluster) {
            (Some(path), _) => {
                (PodSource::List { pods: self.items(path)?, has_reserves: self.reserves, readings: None }, Vec::new())
            }
            (_, Some(path)) if !self.source.is_given() => {
                let source = self.source.file(path);
                (PodSource::Cluster(Box::new(Listing::of_dump(&source)?), Some(source)), Vec::new())
            }
            (_, Some(path)) => self.with_usage(Listing::of_dump(&self.source.file(path))?)?,
            _ if self.source.is_prometheus() => self.with_usage(self.running_cluster()?)?,
            _ if self.source.is_given() => (self.pods_in_usage()?, Vec::new()),
            _ => self.all_from_the_cluster()?,
        };
        if let PodSource::Cluster(cluster, _) = &mut pods {
            cluster.pinning = if self.pinned_cores {
                Pinning::Everywhere
            } else {
                self.source.pinning()?.map_or(Pinning::Assumed, Pinning::Read)
            };
        }
        // Only a cluster's pods have HPAs, classes and memory to size.
        let planned = if matches!(pods, PodSource::Cluster(..)) { self.step() } else { Milestone::Recommended };
        let (defaults, prometheus) = (Install::new(self.rules(), alpha), self.source.url_for_pods());
        Ok(PlanInput { pods, size, defaults, planned, warnings, prometheus })
    }

    fn rules(&self) -> Rules {
        Rules::new(self.sizing.min_request)
    }

    /// The furthest that a flag names.
    fn step(&self) -> Milestone {
        let flags = [
            (self.lower_guaranteed, Milestone::LowerGuaranteed),
            (self.size_memory, Milestone::SizeMemory),
            (self.convert_hpas, Milestone::Recommended),
        ];
        flags.into_iter().find_map(|(is_given, step)| is_given.then_some(step)).unwrap_or(Milestone::Recommended)
    }

    fn items(&self, path: &Path) -> anyhow::Result<Vec<PlannedPod>> {
        let mut pods = items::read(&self.source.file(path))?;
        for pod in &mut pods {
            let written = WrittenPod::of_containers(pod.request.map(|cpu| ("", cpu, None)));
            pod.demand.requests.cpu =
                written.cpu_if(&sizing::size(&written, Some(&pod.demand.load.profile), &self.rules())).into();
        }
        Ok(pods)
    }

    fn running_cluster(&self) -> anyhow::Result<Listing> {
        let cluster = lifecycle::block_on(async {
            Listing::of_server(self.running.config().await?, self.running.context()).await
        });
        let cluster =
            cluster.context("cannot read the cluster; check --kubeconfig, or give files with --cluster or --items")?;
        cluster.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
        Ok(cluster)
    }

    /// Pods that have profiles of their own can be planned with no Prometheus.
    fn all_from_the_cluster(&mut self) -> anyhow::Result<(PodSource, Vec<String>)> {
        let cluster = self.running_cluster()?;
        let Err(error) = self.source.find_prometheus(&self.running) else {
            return self.with_usage(cluster);
        };
        let warning = format!("found no Prometheus to learn from, so give one with --prometheus URL ({error:#})");
        eprintln!("warning: {warning}");
        Ok((PodSource::Cluster(Box::new(cluster), None), vec![warning]))
    }

    /// It learns as the controller would.
    fn with_usage(&self, mut cluster: Listing) -> anyhow::Result<(PodSource, Vec<String>)> {
        let Read { usage, mut warnings, .. } = self.source.read_all()?;
        let learnt = learn_with_progress(&usage, self.learning.settings(Horizon::NextDays));
        cluster
            .learn_from(usage, learnt, self.source.namespaces(), self.replicas)
            .map_err(|problem| anyhow!(problem))?;
        warnings.append(&mut cluster.warnings);
        Ok((PodSource::Cluster(Box::new(cluster), None), warnings))
    }

    fn pods_in_usage(&self) -> anyhow::Result<PodSource> {
        if self.node_cpu.is_none() {
            return Err(
                UsageError("--usage needs nodes: give --node-cpu <CPU>, or a dump with --cluster".into()).into()
            );
        }
        let usage = self.source.read()?;
        let learnt = learn_with_progress(&usage, self.learning.settings(Horizon::Lasting));
        warn_of_history(&learnt, STOOD_IN);
        let readings = Some(Arc::new(Readings::new(usage)));
        Ok(PodSource::List { pods: PlannedPod::of_workloads(&learnt), has_reserves: self.reserves, readings })
    }
}
