//! Pods come and go at once. The end state could hide a breach, so the oracle judges every moment of the history.

use std::thread;

use crate::{
    checks::{assert_every_bind_was_safe, name_of, numbered, wait_until_accounted, wait_until_full},
    harness::{Cluster, PodEvents, Replica, With, node, pod, pod_path, workload::mixed_pods},
};

/// The pod whose creation ends the history.
const LAST: &str = "the-end";

#[test]
fn no_bind_ever_takes_a_node_above_alpha_while_pods_come_and_go() {
    let cluster = Cluster::start();
    cluster.api.create_all(&numbered("node", 8, |name| node(name, "16")));
    let replica = Replica::start(&cluster, &[]);
    let events = PodEvents::watch(&cluster.api, "").take_while(|event| name_of(&event["object"]) != LAST);
    let history = thread::spawn(|| events.collect::<Vec<_>>());

    let pods = mixed_pods(700, 50, 60);
    let (first, later) = pods.split_at(200);
    cluster.api.create_all(first);
    wait_until_full(&cluster);
    // The oldest go, whether they are bound, waiting or in flight.
    for (arriving, leaving) in later.chunks(10).zip(pods.chunks(10)) {
        cluster.api.create_all(arriving);
        leaving.iter().for_each(|pod| cluster.api.delete(&pod_path(name_of(pod))));
    }
    let waiting = wait_until_full(&cluster).len();
    wait_until_accounted(&cluster, &replica.extender);
    cluster.api.create(&pod(LAST, "0", &[]).on("nowhere"));

    let binds = assert_every_bind_was_safe(&cluster.nodes(), &history.join().unwrap());
    println!("each of {binds} binds was safe when it happened; {waiting} pods fit nowhere at the end");
    assert!(binds > first.len() && waiting > 0, "the cluster was meant to stay full while its pods changed");
}
