//! Counting a DaemonSet's pod on its node before it exists.
//!
//! A daemon comes whatever the risk. Waiting pods would fill a new node before its daemons are created, and take a daemon's
//! room while it is being replaced.

use std::sync::Arc;

use super::{Books, Ledger, NodeId};
use crate::k8s::DaemonSet;

impl Ledger {
    /// Replaces the DaemonSets. If they have changed, this visits every node.
    pub fn set_daemon_sets(&self, sets: Vec<Arc<DaemonSet>>) {
        if std::mem::replace(&mut self.lock().daemon_sets, sets.clone()) != sets {
            self.for_each_node(Books::prepare);
        }
    }
}

impl Books {
    /// Counts a daemon on the node for each DaemonSet that belongs there and has no pod there.
    pub(super) fn await_daemons(&mut self, id: NodeId) {
        let node = &self.nodes[id];
        let is_due = |set: &&Arc<DaemonSet>| !node.has_pod_of(set.id) && set.runs_on(&node.name, &node.traits);
        let due = self.daemon_sets.iter().filter(is_due).cloned().collect();
        self.nodes.await_daemons(id, due);
    }
}
