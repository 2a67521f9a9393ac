//! What the controller knows of the cluster, kept current by watches.

mod pod;

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use itertools::Itertools;
use k8s_openapi::api::{autoscaling::v2::HorizontalPodAutoscaler, core::v1 as core, policy::v1::PodDisruptionBudget};
use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use kube::runtime::watcher;
use kube::{Api, Client};
pub use pod::SeenPod;
use serde::de::DeserializeOwned;

use super::ControllerSettings;
use super::scalers::{Scaler, Scalers};
use super::workloads::{self, Workloads};
use crate::k8s::{
    Constraints, DisruptionBudget, Health, LimitRanges, Mirror, Node, Owners, Rules, client::UNFINISHED,
    lenient::mend_quantities, usage_profile::NAMESPACE_LABEL,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Observe,
    Apply,
}

/// A namespace that has the label.
#[derive(Clone, Copy)]
pub struct Labelled {
    pub mode: Mode,
    /// What the webhook sizes its pods by.
    pub rules: Rules,
}

#[derive(Default)]
pub struct View {
    pub namespaces: BTreeMap<String, Labelled>,
    /// In First Fit's order.
    pub nodes: Vec<Arc<Node>>,
    /// Selects the nodes that burstpack places pods on.
    pub pool: Constraints,
    /// All but the reserves.
    pub pods: Vec<Arc<SeenPod>>,
    /// By node.
    pub reserves: HashMap<String, Arc<SeenPod>>,
    /// Those of the labelled namespaces.
    pub workloads: Workloads,
    pub scalers: Scalers,
    /// By namespace.
    pub budgets: HashMap<String, Vec<Arc<DisruptionBudget>>>,
    pub is_current: bool,
}

pub struct Mirrors {
    rules: Rules,
    pool: Constraints,
    namespaces: Mirror<(String, Mode)>,
    nodes: Mirror<Node>,
    pods: Mirror<SeenPod>,
    owners: Owners,
    limit_ranges: Mirror<LimitRanges>,
    scalers: [Mirror<Scaler>; 2],
    /// Only a controller that moves pods may read them.
    budgets: Option<Mirror<DisruptionBudget>>,
}

impl Mirrors {
    pub fn start(client: &Client, settings: &ControllerSettings) -> Self {
        let all = watcher::Config::default;
        let vertical = GroupVersionKind::gvk("autoscaling.k8s.io", "v1", "VerticalPodAutoscaler");
        let vertical = Api::all_with(client.clone(), &ApiResource::from_gvk(&vertical));
        let budget = |budget: &PodDisruptionBudget| Some(DisruptionBudget::from(budget.clone()));
        Self {
            rules: Rules::new(settings.min_request),
            pool: if settings.has_dedicated_pool { Constraints::of_dedicated_pool() } else { Constraints::default() },
            namespaces: Mirror::of::<core::Namespace>(client, all().labels(NAMESPACE_LABEL), mode_of),
            nodes: Mirror::of::<core::Node>(client, all(), decoded),
            pods: Mirror::of::<core::Pod>(client, all().fields(UNFINISHED), |pod| Some(SeenPod::of(pod))),
            owners: Owners::watch(client, |_, _| true),
            limit_ranges: LimitRanges::watch(client),
            scalers: [
                Mirror::of::<HorizontalPodAutoscaler>(client, all(), Scaler::horizontal),
                Mirror::start(vertical, all(), Scaler::vertical),
            ],
            budgets: settings.moving.as_ref().map(|_| Mirror::start(Api::all(client.clone()), all(), budget)),
        }
    }

    pub fn health(&self) -> impl Iterator<Item = Health> {
        let core = [self.namespaces.health(), self.nodes.health(), self.pods.health(), self.limit_ranges.health()];
        let others = self.scalers.iter().map(Mirror::health).chain(self.budgets.iter().map(Mirror::health));
        core.into_iter().chain(self.owners.health()).chain(others)
    }

    /// `None` until everything has been listed.
    pub fn view(&self) -> Option<View> {
        self.health().all(Health::has_listed).then_some(())?;
        let labelled = |(name, mode): &(String, Mode)| {
            (name.clone(), Labelled { mode: *mode, rules: self.rules.within(self.limit_ranges.within(name)) })
        };
        let namespaces: BTreeMap<_, _> = self.namespaces.all().iter().map(|entry| labelled(entry)).collect();
        let (reserves, pods): (Vec<_>, Vec<_>) = self.pods.all().into_iter().partition(|pod| pod.keeps_node.is_some());
        let mut nodes = self.nodes.all();
        nodes.sort_by_key(|node| Reverse(node.capacity()));
        let workloads = workloads::of(pods.iter().filter(|pod| namespaces.contains_key(&pod.namespace)), &self.owners);
        let budgets = self.budgets.iter().flat_map(Mirror::all);
        Some(View {
            scalers: Scalers::new(self.scalers.iter().flat_map(Mirror::all), &workloads),
            budgets: budgets.into_group_map_by(|budget| budget.namespace().to_owned()).into_iter().collect(),
            reserves: reserves.into_iter().filter_map(|reserve| Some((reserve.node.clone()?, reserve))).collect(),
            pool: self.pool.clone(),
            is_current: self.health().all(|health| health == Health::Current),
            namespaces,
            nodes,
            pods,
            workloads,
        })
    }
}

fn mode_of(namespace: &DynamicObject) -> Option<(String, Mode)> {
    let name = namespace.metadata.name.clone()?;
    match namespace.metadata.labels.as_ref()?.get(NAMESPACE_LABEL)?.as_str() {
        "observe" => Some((name, Mode::Observe)),
        "apply" => Some((name, Mode::Apply)),
        value => {
            tracing::warn!(namespace = name, value, "{NAMESPACE_LABEL} must be observe or apply, so it is ignored");
            None
        }
    }
}

fn decoded<T: DeserializeOwned>(object: &DynamicObject) -> Option<T> {
    let mut json = serde_json::to_value(object).ok()?;
    mend_quantities(&mut json);
    let log = |error: &serde_json::Error| tracing::warn!(name = object.metadata.name, %error, "cannot read an object");
    serde_json::from_value(json).inspect_err(log).ok()
}
