//! Putting together what was gathered of each workload, and asking what becomes of it.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::gather::{Evidence, Mirrors, Trials, View};
use super::settings::ControllerSettings;
use super::store::{self, Store};
use crate::decision::{self, Install, Mode, Remembered, RoomLeft, Seen, Sharing};
use crate::k8s::{Key, Status, UsageProfile};

/// All that a round has gathered.
pub struct Gathered<'a> {
    pub view: &'a View,
    pub mirrors: &'a Mirrors,
    pub evidence: &'a Evidence,
    /// `None` until Prometheus has answered.
    pub sharing: Option<&'a Sharing>,
    pub trials: &'a Trials,
    pub now: Timestamp,
}

/// For each workload that has pods, or that had and may again.
pub fn profiles(gathered: &Gathered<'_>, store: &Store, settings: &ControllerSettings) -> Vec<(Key, UsageProfile)> {
    let Gathered { view, mirrors, evidence, sharing, trials, now } = *gathered;
    let (measure, room) = (evidence.measures(), room(view));
    let next = |key: &Key| {
        let (namespace, last) = (&key.0, store.profiles.get(key));
        let (owner, pods) = match view.workloads.get(key) {
            Some(workload) => (&workload.owner, &workload.pods[..]),
            None => (last?.workload()?, &[][..]),
        };
        let trial = trials.of(key).and_then(|tried| Some(&tried.outcome.as_ref()?.trial));
        // The workload has been deleted, and its object with it, unless its pods are lacking because they are refused.
        if last.is_none() && pods.iter().all(|pod| pod.is_terminating) && trial.is_none_or(|it| it.refusal.is_none()) {
            return None;
        }
        let is_excluded = settings.excluded_namespaces.contains(namespace);
        let mode = view.namespaces.get(namespace).map(|mode| if is_excluded { Mode::Observe } else { *mode });
        let (policy, newest) = (&settings.policy, decision::newest(pods));
        let alpha = newest.map_or(policy.alpha, |pod| policy.alpha_for(&pod.demand.load));
        let seen = Seen {
            mode,
            is_included: owner.kind == "DaemonSet" || settings.included_namespaces.contains(namespace),
            settings: mirrors.settings_of(namespace, owner),
            scalers: view.scalers.of_workload(key).collect(),
            measured_with: view.measured_with.get(key).map_or(&[], Vec::as_slice),
            set_by_others: decision::set_by_others(pods, |owner| view.makers.get(&owner.uid)?.template.as_ref()),
            trial,
            room: room.for_one_like(newest, &view.pool),
            shares_cores: sharing
                .zip(newest)
                .map(|(it, pod)| pod.bounds.has_whole_cores() && it.holds_for(&pod.constraints.and(&view.pool))),
            virtual_nodes: &view.virtual_nodes,
            ran_out_at: view.shortages.get(key).copied(),
            usage: mode.map(|_| measure(key, owner, pods)).unwrap_or_default(),
            ..Seen::new(
                namespace,
                &owner.name,
                pods,
                Install { rules: *view.rules.get(namespace)?, alpha, ..settings.install },
                now,
            )
        };
        let last = store.status(key);
        let decision = decision::decide(last.cloned().map(Remembered::from).unwrap_or_default(), &seen);
        Some((key.clone(), store::object(key, owner, decision.into_status(last, &seen))))
    };
    BTreeSet::from_iter(view.workloads.keys().chain(store.profiles.keys())).into_iter().filter_map(next).collect()
}

/// A workload with a hand-written profile keeps its object while it has no pods, so that the next is made right.
pub fn needs_profile(view: &View, key: &Key, status: &Status) -> bool {
    view.namespaces.contains_key(&key.0)
        || view.workloads.contains_key(key)
        || (status.is_hand_written && !view.bystanders.contains(key))
}

fn room(view: &View) -> RoomLeft<'_> {
    let nodes = view.nodes.iter().filter(|node| node.capacity() > 0);
    let daemons = view.pods.iter().filter(|pod| pod.demand.load.daemon);
    let daemons = daemons.filter_map(|pod| Some((pod.node.as_deref()?, pod.demand.load.profile.peak().into())));
    RoomLeft::new(nodes.map(|node| (node.metadata.name.as_str(), node.capacity().into(), node.traits())), daemons)
}
