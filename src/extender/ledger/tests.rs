//! One behaviour at a time. `tests/safety` runs them together in random orders.

mod deciding;
mod holding;
mod keeping;
mod leading;
mod observing;
mod preempting;
mod preferring;
mod reserving;
mod spreading;

use std::time::{Duration, Instant};

use super::*;
use crate::k8s::fixtures::{Manifest, pod};

/// A synced ledger of 4-core nodes, and a clock.
struct Rig {
    ledger: SharedLedger,
    now: Instant,
}

impl Rig {
    fn new(nodes: &[&str]) -> Self {
        let mut rig = Self { ledger: SharedLedger::new(Settings::default()), now: Instant::now() };
        nodes.iter().for_each(|name| rig.ledger.lock().apply_node(name, 4000));
        rig.pass(0);
        rig
    }

    /// Moves the clock on with the watches healthy, and returns the pods whose Bindings are overdue.
    fn pass(&mut self, seconds: u64) -> Vec<Arc<PodRef>> {
        self.now += Duration::from_secs(seconds);
        Kind::ALL.into_iter().for_each(|kind| self.ledger.lock().caught_up(kind, self.now));
        self.ledger.lock().expire(self.now)
    }

    fn watch(&self, manifest: &Manifest) {
        self.ledger.lock().apply_pod(manifest.record());
    }

    fn verdict(&self, manifest: &Manifest, nodes: &[&str]) -> Verdict {
        self.ledger.lock().filter(manifest.record(), &offers(nodes), self.now).unwrap()
    }

    fn filter<'a>(&self, manifest: &Manifest, nodes: &[&'a str]) -> Vec<&'a str> {
        self.verdict(manifest, nodes).accepted.iter().map(|(offer, _)| nodes[*offer]).collect()
    }

    fn bind(&self, uid: &str, node: &str, outcome: BindOutcome) -> Result<(), BindRefusal> {
        let mut ledger = self.ledger.lock();
        ledger.commit(uid, node, self.now).map(|()| ledger.settle(uid, node, outcome))
    }

    /// The cores in use on each node.
    fn usage(&self) -> Vec<f64> {
        self.ledger.nodes().iter().map(|node| node.expected).collect()
    }

    fn woken(&self) -> Vec<String> {
        self.ledger.lock().pods_to_wake().iter().map(|pod| pod.name.to_string()).collect()
    }
}

impl Manifest {
    /// Reads it for the ledger.
    fn record(&self) -> PodRecord {
        PodRecord::from(&self.read())
    }
}

fn offers<'a>(nodes: &[&'a str]) -> Vec<Offer<'a>> {
    nodes.iter().map(|name| Offer { name, capacity: None }).collect()
}
