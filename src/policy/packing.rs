//! The policy run offline, on as many equal nodes as it needs.

use super::{Host, Policy};
use crate::risk::{Load, LoadId};

/// Nodes in the order that they were opened.
#[derive(Clone, Debug)]
pub struct Packing {
    policy: Policy,
    blank: Host,
    hosts: Vec<Host>,
    placed: u64,
}

impl Packing {
    /// A packing whose nodes each start as a copy of `blank`.
    pub fn new(policy: Policy, blank: Host) -> Self {
        Self { policy, blank, hosts: Vec::new(), placed: 0 }
    }

    /// Places `load` where `serve` would, and returns the node's index. `None` if not even a new node can take it.
    pub fn place(&mut self, load: Load) -> Option<usize> {
        let hosts = self.hosts.iter().chain([&self.blank]).enumerate();
        let (index, _) = self.policy.shortlist(&load, hosts, 1).pop()?;
        if index == self.hosts.len() {
            self.hosts.push(self.blank.clone());
        }
        self.hosts[index].add(&self.policy, LoadId(self.placed), load);
        self.placed += 1;
        Some(index)
    }

    /// The nodes in use.
    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }
}
