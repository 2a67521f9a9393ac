//! A cluster, a scheduler and the network between them, each of which can be made to take one step.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::{Duration, Instant},
};

use burstpack::internal::{BindOutcome, BindRefusal, Ledger, LedgerSettings, ObjectKind, Offer, Pod, PodRecord};
use rand::{RngExt, SeedableRng, seq::IteratorRandom};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::oracle;

pub const ALPHA: f64 = 0.01;
const NODES: [(&str, u32); 3] = [("large", 4000), ("medium", 3000), ("small", 2000)];

/// The API server gives up on a request after this long.
const REQUEST_LIFETIME: Duration = Duration::from_secs(70);

enum Event {
    Pod(Value),
    PodGone(String),
    Node(&'static str, Option<u32>),
}

/// A Binding on its way to the API server.
struct Binding {
    uid: String,
    node: &'static str,
    sent: Instant,
    /// Whether burstpack is still waiting for the answer.
    awaited: bool,
}

pub struct World {
    pub random: ChaCha8Rng,
    pub ledger: Ledger,
    pub landed: usize,
    now: Instant,
    version: u64,
    pods: BTreeMap<String, Value>,
    nodes: BTreeMap<&'static str, u32>,
    /// What the two watches have yet to deliver.
    unseen: [VecDeque<Event>; 2],
    /// The scheduler's copies of pods, which it may go on using after the pod is gone.
    queue: BTreeMap<String, Value>,
    /// Pods that the scheduler will not try again until they are woken.
    parked: BTreeSet<String>,
    assumed: Vec<(String, &'static str)>,
    bindings: Vec<Binding>,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut world = Self {
            random: ChaCha8Rng::seed_from_u64(seed),
            ledger: Ledger::new(LedgerSettings::default()),
            landed: 0,
            now: Instant::now(),
            version: 0,
            pods: BTreeMap::new(),
            nodes: NODES.into(),
            unseen: Default::default(),
            queue: BTreeMap::new(),
            parked: BTreeSet::new(),
            assumed: Vec::new(),
            bindings: Vec::new(),
        };
        world.relist();
        world
    }

    /// Names repeat, so pods are often recreated under the same one.
    pub fn create_pod(&mut self) {
        let mut pick = |choices: &[&'static str]| choices[self.random.random_range(..choices.len())];
        let mut annotations = json!({
            "burstpack.io/p": pick(&["0.05", "0.1", "0.3", "0.7", "1"]),
            "burstpack.io/s": pick(&["500m", "1", "1500m", "2"]),
            "burstpack.io/base": pick(&["0", "0", "250m"]),
        });
        match pick(&["plain", "plain", "grouped", "strict"]) {
            "grouped" => annotations["burstpack.io/burst-group"] = json!("g"),
            "strict" => annotations["burstpack.io/alpha"] = json!("0.001"),
            _ => {}
        }
        let (name, avoids) = (pick(&["a", "b", "c"]), pick(&["", "", "large", "small"]));
        let uid = format!("uid-{}", self.version);
        let metadata = json!({ "namespace": "test", "name": name, "uid": uid, "annotations": annotations });
        let pod = self.write(json!({ "metadata": metadata, "spec": { "containers": [{}] }, "avoids": avoids }));
        self.queue.insert(uid, pod);
    }

    pub fn delete_pod(&mut self) {
        let Some(uid) = self.pods.keys().choose(&mut self.random).cloned() else { return };
        self.pods.remove(&uid);
        self.unseen[ObjectKind::Pods as usize].push_back(Event::PodGone(uid));
    }

    /// Sets or clears a pending pod's nominated node.
    pub fn nominate(&mut self) {
        let Some(mut pod) = self.pods.values().filter(|pod| is_pending(pod)).choose(&mut self.random).cloned() else {
            return;
        };
        let nominated = pod["status"]["nominatedNodeName"].is_string();
        pod["status"]["nominatedNodeName"] = json!((!nominated).then(|| self.any_node().0));
        self.write(pod);
    }

    pub fn delete_or_restore_node(&mut self) {
        let (name, capacity) = self.any_node();
        if self.nodes.remove(name).is_none() {
            self.nodes.insert(name, capacity);
            self.parked.clear();
        }
        self.unseen[ObjectKind::Nodes as usize].push_back(Event::Node(name, self.nodes.get(name).copied()));
    }

    /// Filters and prioritizes a queued pod. Mostly the top score wins, but a soft preference may pick any.
    pub fn schedule(&mut self) {
        let awake = self.queue.iter().filter(|(uid, _)| !self.parked.contains(*uid));
        let Some((uid, pod)) = awake.choose(&mut self.random).map(|(uid, pod)| (uid.clone(), pod.clone())) else {
            return;
        };
        let offers: Vec<_> = self.nodes_for(&pod).map(|name| Offer { name, capacity: None }).collect();
        let Ok(verdict) = self.ledger.filter(record(&pod), &offers, self.now) else { return };
        let shortlist: Vec<_> = verdict.accepted.iter().map(|(offer, _)| offers[*offer]).collect();
        let scores = self.ledger.prioritize(&record(&pod), &shortlist, self.now).unwrap();
        let scored = shortlist.iter().zip(scores);
        let chosen = if self.random.random_bool(0.7) {
            scored.max_by_key(|(_, score)| *score)
        } else {
            scored.choose(&mut self.random)
        };
        if let Some((offer, _)) = chosen {
            self.assumed.push((uid, offer.name));
        } else {
            self.parked.insert(uid);
        }
    }

    /// Does what the bind verb does, up to sending the Binding.
    pub fn call_bind(&mut self) {
        let Some((uid, node)) = take_any(&mut self.assumed, &mut self.random) else { return };
        // If the bind fails, the scheduler tries the pod again by itself.
        self.parked.remove(&uid);
        let ledger = &self.ledger;
        if ledger.commit(&uid, node, self.now).or_else(|refusal| {
            let pod = self.pods.get(&uid).filter(|_| refusal == BindRefusal::UnknownPod).ok_or(refusal)?;
            ledger.introduce(record(pod), self.now);
            ledger.commit(&uid, node, self.now)
        }) == Ok(())
        {
            self.bindings.push(Binding { uid, node, sent: self.now, awaited: true });
        }
    }

    pub fn lose_bind_call(&mut self) {
        take_any(&mut self.assumed, &mut self.random);
    }

    /// A Binding reaches the API server. This is the moment at which the promise could break.
    pub fn land_binding(&mut self) {
        let Some(binding) = take_any(&mut self.bindings, &mut self.random) else { return };
        let Some(mut pod) = self.pods.get(&binding.uid).filter(|pod| is_pending(pod)).cloned() else {
            return self.answer(&binding, BindOutcome::Failed);
        };
        pod["spec"]["nodeName"] = json!(binding.node);
        self.write(pod);
        self.landed += 1;
        let node = self.truth(binding.node);
        assert!(node.is_safe(ALPHA), "{} is at {} with {:?}", binding.node, node.overflow(), node.loads);
        let outcome = if self.random.random_bool(0.2) { BindOutcome::Unknown } else { BindOutcome::Bound };
        self.answer(&binding, outcome);
    }

    pub fn throttle_binding(&mut self) {
        if let Some(binding) = take_any(&mut self.bindings, &mut self.random) {
            self.answer(&binding, BindOutcome::Failed);
        }
    }

    /// burstpack stops waiting, but the Binding may still land.
    pub fn time_out_binding(&mut self) {
        if let Some(binding) = take_any(&mut self.bindings, &mut self.random) {
            self.answer(&binding, BindOutcome::Unknown);
            self.bindings.push(Binding { awaited: false, ..binding });
        }
    }

    pub fn deliver_event(&mut self) {
        let kind = if self.random.random_bool(0.8) { ObjectKind::Pods } else { ObjectKind::Nodes };
        let ledger = &self.ledger;
        match self.unseen[kind as usize].pop_front() {
            Some(Event::Pod(pod)) => ledger.apply_pod(record(&pod)),
            Some(Event::PodGone(uid)) => ledger.remove_pod(&uid),
            Some(Event::Node(name, Some(capacity))) => ledger.apply_node(name, capacity),
            Some(Event::Node(name, None)) => ledger.remove_node(name),
            None => ledger.caught_up(kind, self.now),
        }
    }

    /// The scheduler learns which of its pods are bound or gone.
    pub fn refresh_queue(&mut self) {
        self.queue =
            self.pods.iter().filter(|(_, pod)| is_pending(pod)).map(|(uid, pod)| (uid.clone(), pod.clone())).collect();
    }

    pub fn pass_time(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        let now = self.now;
        for lost in self.bindings.extract_if(.., |binding| now - binding.sent > REQUEST_LIFETIME).collect::<Vec<_>>() {
            self.answer(&lost, BindOutcome::Unknown);
        }
        let ledger = &self.ledger;
        for pod in ledger.expire(now) {
            if self.pods.get(&*pod.uid).is_none_or(is_pending) {
                ledger.found_unbound(&pod.uid, now);
            }
        }
        for pod in ledger.pods_to_wake() {
            self.parked.remove(&*pod.uid);
        }
    }

    /// The watches expire, and what they had not delivered is lost.
    pub fn relist(&mut self) {
        self.unseen = Default::default();
        self.list_into(&self.ledger);
    }

    /// A new leader takes over. The old one's Bindings have landed or died with it.
    pub fn fail_over(&mut self) {
        self.bindings.clear();
        self.parked.clear();
        self.ledger = Ledger::new(LedgerSettings::default());
        self.relist();
    }

    /// Runs without faults until nothing is left to happen.
    pub fn come_to_rest(&mut self) {
        for mut pod in self.pods.values().filter(|pod| !pod["status"].is_null()).cloned().collect::<Vec<_>>() {
            pod["status"] = Value::Null;
            self.write(pod);
        }
        let mut quiet_rounds = 0;
        while quiet_rounds < 2 {
            while !self.assumed.is_empty() || !self.bindings.is_empty() {
                self.call_bind();
                self.land_binding();
            }
            while self.unseen.iter().any(|events| !events.is_empty()) {
                self.deliver_event();
            }
            self.pass_time(80);
            ObjectKind::ALL.into_iter().for_each(|kind| self.ledger.caught_up(kind, self.now));
            self.refresh_queue();
            let is_quiet = self.queue.keys().all(|uid| self.parked.contains(uid));
            quiet_rounds = if is_quiet { quiet_rounds + 1 } else { 0 };
            self.schedule();
        }
    }

    /// A ledger that has only ever listed the cluster as it is now.
    pub fn fresh_ledger(&self) -> Ledger {
        let ledger = Ledger::new(LedgerSettings::default());
        self.list_into(&ledger);
        ledger
    }

    /// A pending pod that some node could take.
    pub fn stranded_pod(&self) -> Option<&Value> {
        let fits = |pod: &Value| self.nodes_for(pod).any(|node| self.truth(node).with(pod).is_safe(ALPHA));
        self.pods.values().find(|pod| is_pending(pod) && fits(pod))
    }

    /// What the oracle makes of a node.
    pub fn truth(&self, name: &str) -> oracle::Node {
        let capacity = NODES.iter().find(|(other, _)| *other == name).unwrap().1;
        let empty = oracle::Node { allocatable: capacity.into(), ..oracle::Node::default() };
        self.pods.values().filter(|pod| pod["spec"]["nodeName"] == name).fold(empty, oracle::Node::with)
    }

    fn list_into(&self, ledger: &Ledger) {
        ObjectKind::ALL.into_iter().for_each(|kind| ledger.begin_list(kind));
        self.pods.values().for_each(|pod| ledger.apply_pod(record(pod)));
        self.nodes.iter().for_each(|(name, capacity)| ledger.apply_node(name, *capacity));
        for kind in ObjectKind::ALL {
            ledger.end_list(kind);
            ledger.caught_up(kind, self.now);
        }
    }

    fn write(&mut self, mut pod: Value) -> Value {
        self.version += 1;
        pod["metadata"]["resourceVersion"] = json!(self.version.to_string());
        self.pods.insert(pod["metadata"]["uid"].as_str().unwrap().to_owned(), pod.clone());
        self.unseen[ObjectKind::Pods as usize].push_back(Event::Pod(pod.clone()));
        pod
    }

    fn answer(&self, binding: &Binding, outcome: BindOutcome) {
        if binding.awaited {
            self.ledger.settle(&binding.uid, binding.node, outcome);
        }
    }

    fn any_node(&mut self) -> (&'static str, u32) {
        NODES[self.random.random_range(..NODES.len())]
    }

    /// The nodes that pass the scheduler's own filters.
    fn nodes_for(&self, pod: &Value) -> impl Iterator<Item = &'static str> {
        self.nodes.keys().copied().filter(move |name| pod["avoids"] != *name)
    }
}

fn is_pending(pod: &Value) -> bool {
    pod["spec"]["nodeName"].is_null()
}

fn record(pod: &Value) -> PodRecord {
    PodRecord::from(&Pod::deserialize(pod).unwrap())
}

fn take_any<T>(items: &mut Vec<T>, random: &mut ChaCha8Rng) -> Option<T> {
    (!items.is_empty()).then(|| items.swap_remove(random.random_range(..items.len())))
}
