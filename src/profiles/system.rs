//! The workloads that keep a cluster running, which are not sent to burstpack.

use super::learn::Learnt;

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
    let (namespace, name) = (&workload.id.namespace, &workload.id.name);
    let is_scheduler = ["extender", "kube-scheduler"].iter().all(|name| workload.facts.containers.contains_key(*name));
    let as_add_on = (is_an_add_ons(namespace) && !chosen.contains(namespace))
        .then_some("its namespace looks like an add-on's; name it in --namespace to include it");
    reason_to_leave_always(namespace, name).or(is_scheduler.then_some(PART_OF_BURSTPACK)).or(as_add_on)
}

/// Whether the namespace is named as add-ons name theirs.
pub fn is_an_add_ons(namespace: &str) -> bool {
    SYSTEM_PREFIXES.iter().any(|prefix| namespace.starts_with(prefix))
        || namespace.ends_with(SYSTEM_SUFFIX)
        || SYSTEM_NAMESPACES.contains(&namespace)
}

/// Why a workload is left alone, even if its namespace was chosen.
pub fn reason_to_leave_always(namespace: &str, name: &str) -> Option<&'static str> {
    if namespace == "burstpack" || name.contains("burstpack") {
        Some(PART_OF_BURSTPACK)
    } else if NEEDED_ADD_ONS.iter().any(|add_on| name.contains(add_on)) {
        Some("it must be able to start while burstpack cannot")
    } else {
        CORE_NAMESPACES.contains(&namespace).then_some("it is part of Kubernetes")
    }
}
