//! The cluster at a glance: what is amiss, how many nodes it needs, and what keeps it from needing fewer.
//!
//! The controller exports this for the dashboard, and `burstpack status` prints it.

mod blockers;
mod needs;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, ensure};
pub use blockers::{BlockingNode, BlockingWorkload};
use foldhash::{HashMap, HashSet};
use itertools::Itertools;
use kube::Client;
pub use needs::NodesNeeded;
pub(super) use needs::{as_written, with_burstpack};

use super::gather::{Mirrors, View};
use super::store::Store;
use crate::decision::SeenPod;
use crate::engine::{LoadId, NodeState, Policy, Resources};
use crate::k8s::{Health, Node};

const LOOK_EVERY: Duration = Duration::from_millis(50);

/// What is quick to see.
pub struct Vitals {
    pub nodes: usize,
    /// Of all of them together.
    pub allocatable: Resources,
    pub nodes_down: Vec<String>,
    /// The pods that their scheduler, whichever it is, has found no node for. By namespace.
    pub waiting: BTreeMap<String, Vec<String>>,
}

/// All that `burstpack status` reads from the cluster's objects.
pub struct Overview {
    pub vitals: Vitals,
    /// Each with its chance of overload.
    pub above_alpha: Vec<(String, f64)>,
    pub needed: NodesNeeded,
    pub workloads: Vec<BlockingWorkload>,
}

/// A node and its pods.
type Tenancy<'a> = (&'a Node, Vec<&'a SeenPod>);

fn tenancies(view: &View) -> Vec<Tenancy<'_>> {
    let bound = view.pods.iter().filter_map(|pod| Some((pod.node.as_ref()?, &**pod)));
    let mut pods = HashMap::from_iter(bound.into_group_map());
    view.nodes.iter().map(|node| (&**node, pods.remove(&node.metadata.name).unwrap_or_default())).collect()
}

impl Vitals {
    pub(super) fn of(view: &View) -> Self {
        let workers = view.pods.iter().filter(|pod| !pod.demand.load.daemon);
        let in_use = HashSet::from_iter(workers.filter_map(|pod| pod.node.as_ref()));
        let down = view.nodes.iter().filter(|node| node.is_down(in_use.contains(&node.metadata.name)));
        let waiting = view.pods.iter().filter(|pod| pod.is_unschedulable && !pod.is_terminating);
        // A limit that a node does not report counts as none.
        let known = |it: Resources| Resources { memory: if it.memory == u64::MAX { 0 } else { it.memory }, ..it };
        Self {
            nodes: view.nodes.len(),
            allocatable: view.nodes.iter().map(|node| known(node.allocatable())).sum(),
            nodes_down: down.map(|node| node.metadata.name.clone()).sorted().collect(),
            waiting: waiting
                .map(|pod| (pod.namespace.clone(), pod.name.clone()))
                .sorted()
                .into_group_map()
                .into_iter()
                .collect(),
        }
    }
}

impl Overview {
    /// Lists what the controller watches, so it works whether or not that runs.
    pub async fn read(client: &Client, policy: &Policy) -> anyhow::Result<Self> {
        let mirrors = Mirrors::start(client, None);
        let view = loop {
            ensure!(!mirrors.health().any(Health::is_failing), "cannot read the cluster; see the warnings above");
            match mirrors.view() {
                Some(view) => break view,
                None => tokio::time::sleep(LOOK_EVERY).await,
            }
        };
        let store = Store::load(client).await.context("cannot list the UsageProfiles")?;
        Ok(Self {
            vitals: Vitals::of(&view),
            above_alpha: tenancies(&view).iter().filter_map(|it| above_alpha(it, policy)).collect(),
            needed: NodesNeeded::of(&view, &store, policy),
            workloads: BlockingWorkload::all(&view, &store),
        })
    }
}

/// By its pods' profiles, and by what they were measured to use.
fn above_alpha((node, pods): &Tenancy<'_>, policy: &Policy) -> Option<(String, f64)> {
    let (mut state, measured) = (NodeState::offering(node.allocatable()), node.measurements());
    for (pod, id) in pods.iter().zip(0..) {
        state.add(policy, LoadId(id), measured.of(&pod.uid).applied_to(pod.demand.clone()));
    }
    let risk = state.cpu().risk();
    (!policy.alpha_of(&state).allows(risk)).then(|| (node.metadata.name.clone(), risk))
}
