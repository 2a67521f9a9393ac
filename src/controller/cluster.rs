//! What the controller knows of the cluster, kept current by watches.

mod anchor;
mod pod;
mod turnover;

use std::collections::{BTreeMap, BTreeSet};
use std::{cmp::Reverse, sync::Arc, time::Instant};

pub use anchor::Anchor;
use foldhash::HashMap;
use itertools::Itertools;
use k8s_openapi::api::{core::v1 as core, policy::v1::PodDisruptionBudget};
use kube::api::DynamicObject;
use kube::runtime::watcher;
use kube::{Api, Client};
pub use pod::SeenPod;
use serde::de::DeserializeOwned;
use serde_json::json;
use turnover::Turnover;

use super::ControllerSettings;
use super::scalers::{SCALED_OBJECT, Scaler, Scalers};
use super::store::Key;
use super::workloads::{self, Workloads};
use crate::k8s::{
    Constraints, DisruptionBudget, Health, LimitRanges, Mirror, Node, Owners, PodTemplate, Resource, Rules,
    UsageProfile, client::UNFINISHED, lenient::mend_quantities, sizing::bounds_memory, usage_profile::NAMESPACE_LABEL,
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
    /// Whether a ResourceQuota bounds its pods' memory requests. That is looked at only if memory is sized.
    pub has_memory_quota: bool,
}

#[derive(Default)]
pub struct View {
    pub namespaces: BTreeMap<String, Labelled>,
    /// The real ones, in First Fit's order.
    pub nodes: Vec<Arc<Node>>,
    pub virtual_nodes: BTreeSet<String>,
    /// Selects the nodes that burstpack places pods on.
    pub pool: Constraints,
    /// All but the reserves.
    pub pods: Vec<Arc<SeenPod>>,
    /// By node.
    pub reserves: HashMap<String, Arc<SeenPod>>,
    /// Those of the labelled namespaces.
    pub workloads: Workloads,
    /// The pods of other namespaces that were resized while those had the label.
    pub released: Workloads,
    pub scalers: Scalers,
    /// The workloads whose requests for a resource something else sets.
    pub set_by_others: BTreeSet<(Key, Resource)>,
    /// Those whose owners have just been found to replace every pod that was changed.
    pub insisting: BTreeSet<Key>,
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
    turnover: Arc<Turnover>,
    owners: Owners,
    templates: [(&'static str, Mirror<PodTemplate>); 2],
    limit_ranges: Mirror<LimitRanges>,
    scalers: Vec<Mirror<Scaler>>,
    /// Only a controller that moves pods may read them.
    budgets: Option<Mirror<DisruptionBudget>>,
    /// The namespace of each quota on memory requests.
    quotas: Option<Mirror<String>>,
}

impl Mirrors {
    pub fn start(client: &Client, settings: &ControllerSettings) -> Self {
        let all = watcher::Config::default;
        let turnover = Arc::<Turnover>::default();
        let noted = Arc::clone(&turnover);
        let pod = move |pod: &DynamicObject| Some(SeenPod::of(pod)).inspect(|pod| noted.note(pod, Instant::now()));
        // The HPA that KEDA makes after a pause is converted on its way in.
        let kinds = Scaler::resources().into_iter().filter(|it| it.kind != SCALED_OBJECT || !settings.converts_hpas);
        let scalers = kinds.map(|resource| {
            let api = Api::all_with(client.clone(), &resource);
            Mirror::start(api, all(), move |object: &DynamicObject| Scaler::of_kind(&resource.kind, &json!(object)))
        });
        let budget = |budget: &PodDisruptionBudget| Some(DisruptionBudget::from(budget.clone()));
        Self {
            rules: Rules::new(settings.min_request),
            pool: if settings.has_dedicated_pool { Constraints::of_dedicated_pool() } else { Constraints::default() },
            namespaces: Mirror::of::<core::Namespace>(client, all().labels(NAMESPACE_LABEL), mode_of),
            nodes: Mirror::of::<core::Node>(client, all(), decoded),
            pods: Mirror::of::<core::Pod>(client, all().fields(UNFINISHED), pod),
            turnover,
            templates: PodTemplate::watch(client),
            owners: Owners::watch(client, |_, _| true),
            limit_ranges: LimitRanges::watch(client),
            scalers: scalers.collect(),
            budgets: settings.moving.as_ref().map(|_| Mirror::start(Api::all(client.clone()), all(), budget)),
            quotas: settings.sizes_memory.then(|| Mirror::of::<core::ResourceQuota>(client, all(), bounded_namespace)),
        }
    }

    pub fn health(&self) -> impl Iterator<Item = Health> {
        let core = [self.namespaces.health(), self.nodes.health(), self.pods.health(), self.limit_ranges.health()];
        let others = self.scalers.iter().map(Mirror::health).chain(self.budgets.iter().map(Mirror::health));
        let of_owners = self.templates.iter().map(|(_, mirror)| mirror.health()).chain(self.owners.health());
        core.into_iter().chain(of_owners).chain(others).chain(self.quotas.iter().map(Mirror::health))
    }

    /// Waits until something has happened that cannot wait for the next round.
    pub async fn urgent_news(&self) {
        self.turnover.found.notified().await;
    }

    /// `None` until everything has been listed.
    pub fn view(&self) -> Option<View> {
        self.health().all(Health::has_listed).then_some(())?;
        let quotas = Vec::from_iter(self.quotas.iter().flat_map(Mirror::all));
        let labelled = |(name, mode): &(String, Mode)| {
            let (rules, has_memory_quota) =
                (self.rules.within(self.limit_ranges.within(name)), quotas.iter().any(|it| **it == *name));
            (name.clone(), Labelled { mode: *mode, rules, has_memory_quota })
        };
        let namespaces: BTreeMap<_, _> = self.namespaces.all().iter().map(|entry| labelled(entry)).collect();
        let (reserves, pods): (Vec<_>, Vec<_>) = self.pods.all().into_iter().partition(|pod| pod.keeps_node.is_some());
        let (virtual_nodes, mut nodes): (Vec<_>, Vec<_>) = self.nodes.all().into_iter().partition(|it| it.is_virtual());
        nodes.sort_by_key(|node| Reverse(node.capacity()));
        let workloads = workloads::of(pods.iter().filter(|pod| namespaces.contains_key(&pod.namespace)), &self.owners);
        let released = pods.iter().filter(|pod| !namespaces.contains_key(&pod.namespace) && pod.was_sized_for_it());
        let released = workloads::of(released, &self.owners);
        let is_a_workload = |key: &_| workloads.contains_key(key) || released.contains_key(key);
        let budgets = self.budgets.iter().flat_map(Mirror::all);
        let workload_of = |(namespace, controller): (String, _)| {
            let name = UsageProfile::name_under(&self.owners.workload_of(&namespace, &controller)?);
            Some((namespace, name))
        };
        Some(View {
            virtual_nodes: virtual_nodes.iter().map(|node| node.metadata.name.clone()).collect(),
            set_by_others: self.set_by_others(&workloads),
            insisting: self.turnover.insisting(Instant::now()).into_iter().filter_map(workload_of).collect(),
            scalers: Scalers::new(self.scalers.iter().flat_map(Mirror::all), is_a_workload),
            budgets: budgets.into_group_map_by(|budget| budget.namespace().to_owned()).into_iter().collect(),
            reserves: reserves.into_iter().filter_map(|reserve| Some((reserve.node.clone()?, reserve))).collect(),
            pool: self.pool.clone(),
            is_current: self.health().all(|health| health == Health::Current),
            namespaces,
            nodes,
            pods,
            workloads,
            released,
        })
    }

    fn set_by_others(&self, workloads: &Workloads) -> BTreeSet<(Key, Resource)> {
        let mut found = BTreeSet::new();
        for (key, pod) in workloads.iter().flat_map(|(key, it)| it.pods.iter().map(move |pod| (key, pod))) {
            let template = pod.owner.as_ref().filter(|owner| owner.api_version == "apps/v1").and_then(|owner| {
                self.templates.iter().find(|(kind, _)| *kind == owner.kind)?.1.get(&pod.namespace, &owner.name)
            });
            let template = template.as_ref().and_then(|template| template.for_pod(&pod.labels));
            let resources = Resource::ALL.into_iter().filter(|it| pod.setters.are_others(*it, &pod.written, template));
            found.extend(resources.map(|resource| (key.clone(), resource)));
        }
        found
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

fn bounded_namespace(quota: &DynamicObject) -> Option<String> {
    quota.metadata.namespace.clone().filter(|_| bounds_memory(&quota.data["spec"]))
}

fn decoded<T: DeserializeOwned>(object: &DynamicObject) -> Option<T> {
    let mut json = serde_json::to_value(object).ok()?;
    mend_quantities(&mut json);
    let log = |error: &serde_json::Error| tracing::warn!(name = object.metadata.name, %error, "cannot read an object");
    serde_json::from_value(json).inspect_err(log).ok()
}
