//! Giving a cluster's pods the requests that an install would.

use std::sync::Arc;

use itertools::Itertools;

use super::{ListedPod, Listing};
use crate::controller::scalers::{Scaler, Scalers};
use crate::k8s::hpa::{self, Basis};
use crate::k8s::{Resource, Rules, sizing::size_memory};

/// How burstpack would be installed.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub rules: Rules,
    pub sizes_memory: bool,
    pub converts_hpas: bool,
    /// Whether every Guaranteed pod is taken to allow a lower request.
    pub lowers_guaranteed: bool,
}

impl Setup {
    /// With the chart's defaults.
    pub fn new(rules: Rules) -> Self {
        Self { rules, sizes_memory: false, converts_hpas: false, lowers_guaranteed: false }
    }
}

impl Listing {
    pub(super) fn size_pods(&mut self, setup: Setup) {
        let scalers = self.scalers_under(setup);
        for listed in &mut self.pods {
            let rules = setup.rules.within(self.limit_ranges.get(listed.namespace()));
            let (key, containers) = (listed.key(), listed.written.containers().collect_vec());
            let [cpu_rules, memory_rules] = Resource::ALL.map(|resource| {
                let scaler =
                    key.as_ref().and_then(|key| scalers.of_workload(key).find(|it| it.bears_on(&containers, resource)));
                Rules { kept: scaler.map(Scaler::kind), ..rules }
            });
            let mut written = listed.written.clone();
            written.lowers_guaranteed |= setup.lowers_guaranteed;
            if let Some(profile) =
                listed.learnt.clone().filter(|_| written.lowers_guaranteed && cpu_rules.kept.is_none())
            {
                listed.pod.demand.load.profile = listed.bounds.unpinned().applied_to(profile);
            }
            listed.kept = listed.pod.size(&written, listed.has_profile, &cpu_rules);
            let memory = size_memory(&written, &listed.memory, true, &memory_rules).ok().filter(|_| setup.sizes_memory);
            listed.pod.demand.requests.memory = memory.map_or(written.memory.written_total(), |sized| sized.total());
        }
    }

    /// HPAs start out as they were written, whatever the cluster has done to them.
    fn scalers_under(&self, setup: Setup) -> Scalers {
        let pods = self.pods.iter().filter_map(|listed| Some((listed.key()?, &listed.written))).into_group_map();
        let converted = |scaler: &Arc<Scaler>| {
            let pods = scaler.workload().and_then(|key| pods.get(&key)).filter(|_| setup.converts_hpas);
            Arc::new(scaler.by(&pods.map_or_else(Basis::new, |it| hpa::basis(it.iter().copied(), &Resource::ALL))))
        };
        Scalers::new(self.scalers.iter().map(converted), |key| pods.contains_key(key))
    }
}

impl ListedPod {
    fn key(&self) -> Option<(String, String)> {
        Some((self.namespace().to_owned(), self.workload.clone()?))
    }
}
