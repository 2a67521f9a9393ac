//! Holding a new node back until its DaemonSets' pods count. It applies only while reserves are on.

use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::{Books, nodes::NodeId};
use crate::k8s::{Node, NodeTraits};

/// The waiting pods would fill a node in the instant that it opens, which is also when its DaemonSets' pods are made. Those
/// come whatever the risk, so they get this long to be created. From then on they are counted, bound or not.
const HEAD_START: Duration = Duration::from_secs(2);

/// On a busy control plane they take longer. A node waits up to this much more while it has fewer than others of its pool
/// have, or if there are no others to go by.
const WAIT_FOR_DAEMONS: Duration = Duration::from_secs(8);
const PEERS_COMPARED: usize = 8;

impl Books {
    /// Leaves a node out of the ledger if it has just appeared, or has lost a taint while idle. Returns whether it did.
    pub(super) fn hold_back_if_new(&mut self, node: &Node, now: Instant) -> bool {
        if self.settings.reserves.is_none() || !self.freshness.is_whole() {
            return false;
        }
        let (name, traits) = (&node.metadata.name, node.traits());
        let opens_at = match (self.new_nodes.get(name), self.nodes.find_present(name)) {
            (Some((before, opens_at)), _) if !traits.lacks_a_taint_of(&before.traits()) => *opens_at,
            (_, Some(id)) if self.nodes.is_in_use(id) || !traits.lacks_a_taint_of(&self.nodes[id].traits) => {
                return false;
            }
            _ => now + HEAD_START,
        };
        self.remove_node(name);
        self.new_nodes.insert(name.clone(), (node.clone(), opens_at));
        true
    }

    pub(super) fn open_new_nodes(&mut self, now: Instant) {
        let due: Vec<_> = self.new_nodes.extract_if(|_, (_, opens_at)| *opens_at <= now).collect();
        let mut usual_by_pool = HashMap::default();
        for (name, (node, opens_at)) in due {
            let traits = node.traits();
            let usual = *usual_by_pool.entry(traits.pool().cloned()).or_insert_with(|| self.usual_daemons(&traits));
            let daemons = self.nodes.find(&name).map_or(0, |id| self.daemons_on(id));
            if now < opens_at + WAIT_FOR_DAEMONS && usual.is_none_or(|usual| daemons < usual) {
                self.new_nodes.insert(name, (node, opens_at));
            } else {
                self.admit_node(&node);
            }
        }
    }

    /// How many daemons the other nodes of a node's pool have, if there are any such nodes.
    fn usual_daemons(&self, node: &NodeTraits) -> Option<usize> {
        let peers = self.nodes.in_order().filter(|id| self.nodes[*id].traits.pool() == node.pool());
        peers.take(PEERS_COMPARED).map(|id| self.daemons_on(id)).min()
    }

    fn daemons_on(&self, node: NodeId) -> usize {
        self.nodes.state(node).cpu().loads().filter(|load| load.daemon).count()
    }
}
