//! Giving a cluster's pods the profiles and the requests that the controller's first round would.

use std::sync::Arc;

use itertools::Itertools;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;

use super::{ListedPod, Listing, NodeTemplate, Pinning};
use crate::decision::{self, Install, KubeletReport, Measured, RoomLeft, Seen, SeenPod, Sharing, decide};
use crate::engine::{Demand, Load, Millicores, Profile};
use crate::k8s::{Constraints, Kept, Key, Rules, Scalers, WrittenPod, sizing};
use crate::profiles::Learnt;

impl Listing {
    pub(super) fn sized_pods(&self, install: Install, room: &RoomLeft<'_>) -> Vec<ListedPod> {
        let mut pods = self.pods.clone();
        let (owned, bare): (Vec<_>, Vec<_>) = pods.iter_mut().partition(|listed| listed.key().is_some());
        let workloads = owned.into_iter().into_group_map_by(|listed| listed.key().unwrap_or_default());
        let scalers = Scalers::new(self.scalers.iter().cloned(), |key| workloads.contains_key(key));
        let sharing = self.sharing();
        for mut pods in workloads.into_values().chain(bare.into_iter().map(|listed| vec![listed])) {
            self.size(&mut pods, install, &scalers, room, sharing.as_ref());
        }
        pods
    }

    /// `None` unless the kubelets have said.
    fn sharing(&self) -> Option<Sharing> {
        let Pinning::Read(pinning) = &self.pinning else { return None };
        let report = |(name, node): (&String, &NodeTemplate)| KubeletReport {
            name: name.clone(),
            traits: node.traits.clone(),
            pins_cores: pinning.get(name).copied(),
            is_new: false,
        };
        Some(Sharing::new(&self.nodes.iter().map(report).collect_vec()))
    }

    /// `listed` are the pods of one workload, or one pod that has none.
    fn size(
        &self,
        listed: &mut [&mut ListedPod],
        install: Install,
        scalers: &Scalers,
        room: &RoomLeft<'_>,
        sharing: Option<&Sharing>,
    ) {
        let pods = Vec::from_iter(listed.iter().map(|listed| Arc::clone(&listed.seen)));
        let Some((newest, key)) = decision::newest(&pods).zip(listed.first().map(|listed| listed.key())) else {
            return;
        };
        let (namespace, usage) = (&newest.namespace, listed.iter().find_map(|listed| listed.usage.clone()));
        let (lesson, rules) =
            (usage.as_ref().map(|it| &it.lesson), install.rules.within(self.limit_ranges.get(namespace)));
        let (name, now) = lesson.map_or(("", Timestamp::UNIX_EPOCH), |it| (&it.learnt.id.name, it.until));
        let owner = |it: &OwnerReference| self.templates.get(&(namespace.clone(), it.kind.clone(), it.name.clone()));
        let shares_cores =
            || sharing.map_or(matches!(self.pinning, Pinning::Assumed), |it| it.holds_for(&newest.constraints));
        let seen = Seen {
            shares_cores: Some(newest.bounds.has_whole_cores() && shares_cores()),
            is_included: self.included.contains(namespace),
            scalers: key.iter().flat_map(|key| scalers.of_workload(key)).collect(),
            settings: newest.owner.as_ref().and_then(owner).map(|(_, settings)| *settings).unwrap_or_default(),
            set_by_others: decision::set_by_others(&pods, |it| owner(it).map(|(template, _)| template)),
            room: lesson.map_or(RoomLeft::UNBOUNDED, |_| room.for_one_like(Some(newest), &Constraints::default())),
            virtual_nodes: &self.virtual_nodes,
            usage: Measured { lesson, ..Measured::default() },
            ..Seen::new(namespace, name, &pods, Install { rules, ..install }, now)
        };
        // With no usage to learn from, what a controller has written on the pods is all that is known.
        let belief = lesson.map_or_else(|| newest.declared.belief(), |_| Default::default());
        let status = decide(belief.into(), &seen).status;
        for ListedPod { pod, seen, kept, shares_cores, .. } in listed.iter_mut().map(|listed| &mut **listed) {
            let outlook = seen.outlook(&status, rules);
            let has_cores = seen.bounds.has_whole_cores()
                && outlook.cpu.is_err()
                && status.assignment(&seen.declared, &seen.versions).is_some();
            *shares_cores = has_cores.then_some(status.shares_cores);
            let (written, of_rival) = (seen.written.afresh(), rules.keeping(status.kept_by));
            pod.right_sizes = usage.as_ref().map(|it| it.right_sizes.map(|cpu| right_size(&written, cpu, &of_rival)));
            *kept = outlook.cpu.err();
            let learnt = lesson.map(|it| &it.learnt);
            pod.if_freed =
                kept.and_then(|why| Some(Arc::new((why, if_freed(seen, why, &outlook.demand, learnt, rules)?))));
            pod.demand = outlook.demand;
        }
    }
}

impl ListedPod {
    /// The name of its workload's UsageProfile. The controller makes none for a pod that nothing owns, or that its node does.
    pub(super) fn key(&self) -> Option<Key> {
        self.seen.owner.as_ref().filter(|owner| owner.kind != "Node")?;
        Some((self.seen.namespace.clone(), self.seen.profile_name.clone()?))
    }
}

/// What a pod that asks for `demand` would ask if the user lifted this reason to keep its request, and no other.
fn if_freed(pod: &SeenPod, why: Kept, demand: &Demand, learnt: Option<&Learnt>, rules: Rules) -> Option<Demand> {
    why.remedy()?;
    let load = if pod.declared.has_own_profile { pod.demand.load.clone() } else { learnt?.load() };
    let load = Load { profile: load.profile.capped(pod.bounds.limit), ..load };
    let cpu = match pod.sized_by(Some(&load.profile), rules) {
        Err(other) if other != why => return None,
        Err(_) => sizing::mean_request(&load.profile).min(pod.written.written_cpu()),
        sized => pod.written.cpu_if(&sized),
    };
    Some(Demand { load, requests: demand.requests.with_cpu(cpu), ..*demand })
}

/// The request that right-sizing gives a pod for which it `recommends` one, if it must keep what burstpack must. Unlike
/// burstpack, it also raises a request.
fn right_size(pod: &WrittenPod, recommends: Millicores, rules: &Rules) -> Millicores {
    let recommends = recommends.min(pod.limit.unwrap_or(Millicores::MAX));
    match sizing::size(pod, Some(&Profile::steady(recommends)), rules) {
        Err(Kept::AlreadyLow) => recommends.max(pod.written_cpu()),
        sized => pod.cpu_if(&sized),
    }
}
