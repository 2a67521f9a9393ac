//! What went wrong in a history of watch events, each of which has its `node`.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde_json::Value;

use super::is_daemon;
use crate::checks::{ALPHA, name_of};
use crate::oracle;

/// The pods that a kubelet refused for want of CPU.
pub fn out_of_cpu(history: &[Value]) -> Vec<&str> {
    let pods = history.iter().map(|event| &event["object"]);
    pods.filter(|pod| pod["status"]["reason"] == "OutOfcpu").map(name_of).unique().collect()
}

/// Each time that a pod other than a daemon took a node above alpha, in words.
/// A pod that was refused never ran, so it is no load.
pub fn above_alpha(history: &[Value]) -> Vec<String> {
    let (refused, mut on_nodes, mut breaches) = (out_of_cpu(history), BTreeMap::<_, BTreeMap<_, _>>::new(), Vec::new());
    for event in history {
        let (pod, node) = (&event["object"], &event["node"]);
        let here = on_nodes.entry(name_of(node)).or_default();
        if event["type"] == "DELETED" || pod["status"]["phase"] == "Failed" || refused.contains(&name_of(pod)) {
            here.remove(name_of(pod));
        } else if here.insert(name_of(pod), pod.clone()).is_none() && !is_daemon(pod) && !oracle::is_reserve(pod) {
            let pods = Vec::from_iter(here.values().cloned());
            let risk = oracle::nodes(std::slice::from_ref(node), &pods)[name_of(node)].overflow();
            if !oracle::within(risk, ALPHA) {
                breaches.push(format!("{} took {} to a risk of {risk:.4}", name_of(pod), name_of(node)));
            }
        }
    }
    breaches
}
