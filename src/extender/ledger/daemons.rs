//! Counting a DaemonSet's pod on its node before it exists.
//!
//! A daemon comes whatever the risk. Waiting pods would fill a new node before its daemons are created, and take a daemon's
//! room while it is being replaced. Only a running daemon gets a learnt profile, so until then it counts as its fellows do.

use std::sync::Arc;

use super::record::{Declared, Phase};
use super::{Books, Ledger, NodeId, PodRecord};
use crate::engine::{Demand, Millicores, Profile};
use crate::k8s::{DaemonSet, DaemonSetId};

impl Ledger {
    /// Replaces the DaemonSets. If they have changed, this visits every node.
    pub fn set_daemon_sets(&self, sets: Vec<Arc<DaemonSet>>) {
        if std::mem::replace(&mut self.lock().daemon_sets, sets.clone()) != sets {
            self.lock().daemon_profiles.retain(|id, _| sets.iter().any(|set| set.id == *id));
            self.for_each_node(Books::prepare);
        }
    }
}

impl Books {
    /// Counts a daemon on the node for each DaemonSet that belongs there and has no pod there.
    pub(super) fn await_daemons(&mut self, id: NodeId) {
        let node = &self.nodes[id];
        let is_due = |set: &&Arc<DaemonSet>| !node.has_pod_of(set.id) && set.runs_on(&node.name, &node.traits);
        let awaited = |set: &Arc<DaemonSet>| {
            let mut set = DaemonSet::clone(set);
            self.raise_to_fellows(set.id, &mut set.demand);
            raise_to_request(&mut set.demand);
            Arc::new(set)
        };
        let due = self.daemon_sets.iter().filter(is_due).map(awaited).collect();
        self.nodes.await_daemons(id, due);
    }

    /// Notes a daemon's profile, or makes up for its having none yet.
    pub(super) fn note_daemon(&mut self, pod: &mut PodRecord) {
        let Some(set) = pod.daemon_set.filter(|id| self.daemon_sets.iter().any(|set| set.id == *id)) else { return };
        match pod.declared {
            Declared::Profile => _ = self.daemon_profiles.insert(set, pod.demand.load.profile.clone()),
            Declared::Nothing | Declared::Bad(_) => self.raise_to_fellows(set, &mut pod.demand),
        }
        if matches!(pod.phase, Phase::Pending { .. }) {
            raise_to_request(&mut pod.demand);
        }
    }

    fn raise_to_fellows(&self, set: DaemonSetId, daemon: &mut Demand) {
        if let Some(profile) = self.daemon_profiles.get(&set) {
            daemon.load.profile = daemon.load.profile.envelope(profile);
        }
    }
}

/// Until a daemon is bound, other schedulers see its request as free, and may give it to a pod that uses all of it.
fn raise_to_request(daemon: &mut Demand) {
    let request = Millicores::try_from(daemon.requests.cpu).unwrap_or(Millicores::MAX);
    daemon.load.profile = daemon.load.profile.envelope(&Profile::steady(request));
}
