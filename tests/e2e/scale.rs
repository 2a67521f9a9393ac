//! 2,000 mixed pods, created at once, on 200 nodes.

use std::time::Instant;

use burstpack::internal::{Alpha, BurstGroup, Level, Load, LoadId, NodeState, Packing, Policy, Profile};
use serde_json::Value;

use crate::{
    checks::{ALPHA, name_of, numbered, wait_until_accounted, wait_until_full},
    harness::{
        Cluster, Extender, Replica, node, wait_until,
        workload::{daemon, mixed_pods},
    },
    oracle,
};

const PODS: usize = 2000;

/// Cores, and how many of 200 nodes have them, in the proportions of a production cluster at Alibaba
/// (Weng et al., USENIX ATC 2023).
const NODE_SIZES: [(u32, usize); 8] = [(8, 3), (16, 14), (32, 25), (48, 1), (64, 8), (96, 89), (104, 54), (128, 6)];

fn daemons(node: &str) -> [Value; 2] {
    [daemon("proxy", node, "100m", &[]), daemon("logs", node, "100m", &[("p", "0.05"), ("s", "500m"), ("base", "50m")])]
}

fn cluster_of(nodes: &[Value]) -> Cluster {
    let cluster = Cluster::start();
    cluster.api.create_all(nodes);
    cluster.api.create_all(&nodes.iter().flat_map(|node| daemons(name_of(node))).collect::<Vec<_>>());
    cluster
}

fn assert_few_binds_were_refused(extender: &Extender) {
    let metrics = extender.metrics();
    let binds = metrics.sum("burstpack_binds_total");
    let refused = binds - metrics.get(r#"burstpack_binds_total{result="bound"}"#).unwrap();
    println!("{refused} of {binds} binds were refused");
    assert!(refused < binds / 100.0);
}

#[test]
fn an_overfull_cluster_of_unequal_nodes_stays_safe_and_wastes_no_room() {
    let sized = |(cores, count)| numbered(&format!("c{cores}"), count, |name| node(name, &format!("{cores}")));
    let cluster = cluster_of(&NODE_SIZES.into_iter().flat_map(sized).collect::<Vec<_>>());
    let replica = Replica::start(&cluster, &[]);

    let start = Instant::now();
    cluster.api.create_all(&mixed_pods(PODS, 250, 112));
    wait_until("every pod has been tried", || {
        replica.extender.metrics().sum("burstpack_decisions_total") >= PODS as f64
    });
    let pending = wait_until_full(&cluster);
    println!("{} pods bound in {:.1?}; {} fit nowhere", PODS - pending.len(), start.elapsed(), pending.len());

    println!("the highest risk is {:.6}", cluster.assert_safe(ALPHA));
    assert!(!pending.is_empty(), "the pods must be too many for this test to prove that no room is wasted");
    assert_few_binds_were_refused(&replica.extender);
    wait_until_accounted(&cluster, &replica.extender);
}

#[test]
fn on_equal_nodes_the_scheduler_uses_as_few_as_the_policy_does_offline() {
    let cluster = cluster_of(&numbered("node", 200, |name| node(name, "32")));
    let replica = Replica::start(&cluster, &[]);

    // Sizes off burstpack's grid, so that its rounding is put to the test as well.
    let pods = mixed_pods(PODS, 37, 160);
    cluster.api.create_all(&pods);
    wait_until("every pod is bound", || cluster.unbound_pods().is_empty());

    let used = cluster.audit().values().filter(|node| node.loads.len() > daemons("").len()).count();
    let offline = nodes_used_offline(&pods, 32_000);
    println!("{used} nodes used, against {offline} offline; the highest risk is {:.6}", cluster.assert_safe(ALPHA));
    assert!(used.abs_diff(offline) * 100 <= offline * 3);
    assert_few_binds_were_refused(&replica.extender);
}

fn nodes_used_offline(pods: &[Value], capacity: u32) -> usize {
    let policy = Policy::default();
    let mut blank = NodeState::new(capacity);
    for (id, daemon) in (0..).zip(daemons("")) {
        blank.add(&policy, LoadId(u64::MAX - id), Load { daemon: true, ..load_of(&daemon) });
    }
    let mut packing = Packing::new(policy, blank);
    for pod in pods {
        packing.place(load_of(pod)).expect("every pod fits an idle node");
    }
    packing.nodes().len()
}

fn load_of(pod: &Value) -> Load {
    let oracle::Load { levels, group, alpha } = oracle::Load::of_pod(pod);
    let levels = levels.into_iter().map(|(cpu, probability)| Level { cpu: cpu.try_into().unwrap(), probability });
    Load {
        profile: Profile::from_levels(levels).unwrap(),
        burst_group: group.map(|group| BurstGroup::new("", &group)),
        alpha: alpha.map(|alpha| Alpha::new(alpha).unwrap()),
        daemon: false,
    }
}
