//! What the controller knows of the cluster, kept current by watches.

use std::{cmp::Reverse, collections::BTreeMap, sync::Arc};

use itertools::Itertools;
use k8s_openapi::api::{core::v1 as core, policy::v1::PodDisruptionBudget};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::DynamicObject;
use kube::runtime::watcher;
use kube::{Api, Client, ResourceExt};

use super::sightings::Sightings;
use super::view::{self, LiveWorkload, View, Workloads};
use crate::controller::settings::ControllerSettings;
use crate::decision::{Mode, SeenPod};
use crate::k8s::annotations::{LOWER_REQUESTS, MANAGED, WorkloadSettings};
use crate::k8s::{
    Constraints, DisruptionBudget, Health, Kept, Key, LimitRanges, Makers, Mirror, Node, Owners, Rules, SCALED_OBJECT,
    Scaler, Scalers, UsageProfile, WorkloadAnnotations, lenient::decoded, sizing::MIN_REQUEST,
    usage_profile::NAMESPACE_LABEL,
};

/// What a namespace's labels ask for.
struct NamespaceLabels {
    namespace: String,
    mode: Option<Mode>,
    lowers_requests: bool,
    is_left_alone: bool,
}

pub struct Mirrors {
    rules: Rules,
    pool: Constraints,
    /// Where the reserves are, if that is known.
    own_namespace: Option<String>,
    namespaces: Mirror<NamespaceLabels>,
    nodes: Mirror<Node>,
    pods: Mirror<SeenPod>,
    sightings: Arc<Sightings>,
    owners: Owners,
    annotations: WorkloadAnnotations,
    makers: Makers,
    limit_ranges: Mirror<LimitRanges>,
    scalers: Vec<Mirror<Scaler>>,
    /// Only a controller that moves pods may read them.
    budgets: Option<Mirror<DisruptionBudget>>,
}

impl Mirrors {
    /// With no `settings`, it follows only what giving requests back needs.
    pub fn start(client: &Client, settings: Option<&ControllerSettings>) -> Self {
        let says = |is_so: fn(&ControllerSettings) -> bool| settings.is_some_and(is_so);
        let all = watcher::Config::default;
        let sightings = Arc::<Sightings>::default();
        let noted = Arc::clone(&sightings);
        let budget = |budget: &PodDisruptionBudget| Some(DisruptionBudget::from(budget.clone()));
        Self {
            rules: settings.map_or(Rules::new(MIN_REQUEST), |it| it.install.rules),
            own_namespace: settings.map(|it| it.lease.namespace.clone()),
            pool: if says(|it| it.has_dedicated_pool) {
                Constraints::of_dedicated_pool()
            } else {
                Constraints::default()
            },
            namespaces: Mirror::of::<core::Namespace>(client, all(), |it| Some(NamespaceLabels::of(it))),
            nodes: Mirror::of::<core::Node>(client, all(), decoded),
            pods: Mirror::of::<core::Pod>(client, all(), move |pod| noted.note(pod)),
            sightings,
            annotations: WorkloadAnnotations::watch(client),
            makers: Makers::watch(client),
            owners: Owners::watch(client, |_, _| true),
            limit_ranges: LimitRanges::watch(client),
            // The HPA that KEDA makes after a pause is converted on its way in.
            scalers: Scaler::watch(client, |kind| kind != SCALED_OBJECT || !says(|it| it.install.converts_hpas)),
            budgets: says(|it| it.moving.is_some()).then(|| Mirror::start(Api::all(client.clone()), all(), budget)),
        }
    }

    pub fn health(&self) -> impl Iterator<Item = Health> {
        let core = [self.namespaces.health(), self.nodes.health(), self.pods.health(), self.limit_ranges.health()];
        let others = self.scalers.iter().map(Mirror::health).chain(self.budgets.iter().map(Mirror::health));
        let of_owners = self.makers.health().chain(self.owners.health());
        core.into_iter().chain(of_owners).chain(others).chain(self.annotations.health())
    }

    /// Waits until something has happened that cannot wait for the next round.
    pub async fn urgent_news(&self) {
        self.sightings.urgent.notified().await;
    }

    pub fn settings_of(&self, namespace: &str, workload: &OwnerReference) -> WorkloadSettings {
        self.annotations.of(namespace, workload)
    }

    /// `None` until everything has been listed.
    pub fn view(&self) -> Option<View> {
        self.health().all(Health::has_listed).then_some(())?;
        let labels = self.namespaces.all();
        let rules = |it: &NamespaceLabels| Rules {
            is_asked: it.lowers_requests,
            kept: it.is_left_alone.then_some(Kept::Unmanaged).or(self.rules.kept),
            ..self.rules.within(self.limit_ranges.within(&it.namespace))
        };
        let namespaces = BTreeMap::from_iter(labels.iter().filter_map(|it| Some((it.namespace.clone(), it.mode?))));
        let (reserves, pods): (Vec<_>, Vec<_>) = self
            .pods
            .all()
            .into_iter()
            .partition(|pod| pod.is_reserve_of(self.own_namespace.as_ref().unwrap_or(&pod.namespace)));
        let (virtual_nodes, mut nodes): (Vec<_>, Vec<_>) = self.nodes.all().into_iter().partition(|it| it.is_virtual());
        nodes.sort_by_key(|node| Reverse(node.capacity()));
        let (mut all, makers) = (view::workloads(pods.iter(), &self.owners), Vec::from_iter(self.makers.all()));
        let mut short_makers = BTreeMap::new();
        for maker in makers.iter().filter(|maker| maker.is_short) {
            let Some(owner) = self.owners.workload_of(&maker.namespace, &maker.reference) else { continue };
            let key = (maker.namespace.clone(), UsageProfile::name_under(&owner));
            all.entry(key.clone()).or_insert(LiveWorkload { owner, pods: Vec::new() });
            short_makers.insert(key, Arc::clone(maker));
        }
        let is_looked_after = |(key, workload): &(Key, LiveWorkload)| {
            namespaces.contains_key(&key.0)
                || workload.pods.iter().any(|pod| pod.needs_looking_after())
                || short_makers.get(key).is_some_and(|maker| maker.declares_profile)
        };
        let (workloads, bystanders): (Workloads, Workloads) = all.into_iter().partition(is_looked_after);
        let is_a_workload = |key: &_| workloads.contains_key(key) || bystanders.contains_key(key);
        let budgets = self.budgets.iter().flat_map(Mirror::all);
        let shortages = self.sightings.shortages().into_iter().filter_map(|shortage| {
            let name = UsageProfile::name_under(&self.owners.workload_of(&shortage.namespace, &shortage.owner)?);
            Some(((shortage.namespace, name), shortage.time))
        });
        let mut view = View {
            measured_with: BTreeMap::new(),
            virtual_nodes: virtual_nodes.iter().map(|node| (node.metadata.name.clone(), node.traits())).collect(),
            shortages: shortages.into_grouping_map().max().into_iter().collect(),
            scalers: Scalers::new(self.scalers.iter().flat_map(Mirror::all), is_a_workload),
            budgets: budgets.into_group_map_by(|budget| budget.namespace().to_owned()).into_iter().collect(),
            reserves: reserves.into_iter().filter_map(|reserve| Some((reserve.node.clone()?, reserve))).collect(),
            pool: self.pool.clone(),
            is_current: self.health().all(|health| health == Health::Current),
            namespaces,
            nodes,
            pods,
            workloads,
            makers: makers.into_iter().map(|maker| (maker.reference.uid.clone(), maker)).collect(),
            short_makers,
            bystanders: bystanders.into_keys().collect(),
            rules: labels.iter().map(|it| (it.namespace.clone(), rules(it))).collect(),
        };
        view.note_overlaps();
        Some(view)
    }
}

impl NamespaceLabels {
    fn of(object: &DynamicObject) -> Self {
        let (namespace, label) = (object.name_any(), |key| object.labels().get(key).map(String::as_str));
        let mode = label(NAMESPACE_LABEL).and_then(|value| match value {
            "observe" => Some(Mode::Observe),
            "apply" => Some(Mode::Apply),
            value => {
                tracing::warn!(namespace, value, "{NAMESPACE_LABEL} must be observe or apply, so it is ignored");
                None
            }
        });
        let (lowers_requests, is_left_alone) = (label(LOWER_REQUESTS) == Some("true"), label(MANAGED) == Some("false"));
        Self { namespace, mode: mode.filter(|_| !is_left_alone), lowers_requests, is_left_alone }
    }
}
