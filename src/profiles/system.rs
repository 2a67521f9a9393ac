//! The workloads that are not sent to burstpack, above all those that keep a cluster running.

use super::learn::Learnt;
use crate::k8s::Kept;

const PART_OF_BURSTPACK: &str = "it is part of burstpack";
const CORE_NAMESPACES: [&str; 3] = ["kube-system", "kube-public", "kube-node-lease"];

/// Add-ons and vendors name their namespaces in these ways.
const SYSTEM_PREFIXES: [&str; 4] = ["kube-", "openshift", "gke-", "cattle-"];
const SYSTEM_SUFFIX: &str = "-system";
const SYSTEM_NAMESPACES: [&str; 6] = ["karpenter", "cert-manager", "tigera-operator", "cilium", "linkerd", "kyverno"];

/// A cluster needs these to get a node, and burstpack to get a certificate, in whichever namespace they run.
const NEEDED_ADD_ONS: [&str; 3] = ["karpenter", "cluster-autoscaler", "cert-manager"];

/// Why `workload` is left alone, if it is. Naming an add-on's namespace in `chosen` overrides that.
pub fn reason_to_leave(workload: &Learnt, chosen: &[String]) -> Option<&'static str> {
    part_of_system(workload, chosen).or(workload.facts.busiest_pod.as_ref().map(|_| Kept::UnlikePods.cause()))
}

/// The same, if the reason is that the cluster needs it.
pub fn part_of_system(workload: &Learnt, chosen: &[String]) -> Option<&'static str> {
    const AS_ADD_ON: &str = "its namespace looks like an add-on's; name it in --namespace to include it";
    let is_scheduler = ["extender", "kube-scheduler"].iter().all(|name| workload.facts.containers.contains_key(*name));
    let by_name = || reason_by_name(&workload.id.namespace, &workload.id.name, chosen, AS_ADD_ON);
    is_scheduler.then_some(PART_OF_BURSTPACK).or_else(by_name)
}

/// The same, going by names alone. `as_add_on` is the reason that says how to choose a namespace.
pub fn reason_by_name(namespace: &str, name: &str, chosen: &[String], as_add_on: &'static str) -> Option<&'static str> {
    if namespace == "burstpack" || name.contains("burstpack") {
        Some(PART_OF_BURSTPACK)
    } else if NEEDED_ADD_ONS.iter().any(|add_on| name.contains(add_on)) {
        Some("it must be able to start while burstpack cannot")
    } else if CORE_NAMESPACES.contains(&namespace) {
        Some("it is part of Kubernetes")
    } else {
        (is_an_add_ons(namespace) && chosen.iter().all(|it| it != namespace)).then_some(as_add_on)
    }
}

fn is_an_add_ons(namespace: &str) -> bool {
    SYSTEM_PREFIXES.iter().any(|prefix| namespace.starts_with(prefix))
        || namespace.ends_with(SYSTEM_SUFFIX)
        || SYSTEM_NAMESPACES.contains(&namespace)
}
