//! The API server answers, but its store is gone or has gone back in time.

use std::{fs, process::Command};

use crate::{
    checks::{ALPHA, bursty, numbered, wait_until_accounted},
    harness::{Cluster, Extender, With, node, pod, pod_path, run, wait_until},
};

#[test]
fn an_api_server_that_is_cut_off_from_etcd_proves_nothing() {
    let mut cluster = Cluster::start();
    cluster.api.create(&node("only", "8"));
    let mut extender = Extender::start(&cluster.scratch, &cluster.kubeconfig, &[]);
    cluster.etcd.kill();
    wait_until("burstpack reports that it is not ready", || !extender.is_ready());
    assert!(cluster.api.has("/api/v1/nodes?resourceVersion=0"), "the API server was meant to go on serving its cache");
    wait_until("the log says why", || extender.process.log().contains("lost track of the cluster"));

    cluster.etcd.restart();
    extender.wait_until_ready();
    cluster.api.create(&bursty("late").on("only"));
    wait_until_accounted(&cluster, &extender);
}

#[test]
fn after_etcd_is_restored_from_a_backup_burstpack_lists_the_cluster_again() {
    let mut cluster = Cluster::start();
    cluster.api.create_all(&[node("only", "8"), pod("large", "7", &[]).on("only")]);
    let (data, backup) = (cluster.scratch.path("etcd"), cluster.scratch.path("backup"));
    // etcd is told not to sync, so only a clean stop leaves all its writes on disk.
    cluster.api_server.kill();
    cluster.etcd.terminate();
    run(Command::new("cp").arg("-R").args([&data, &backup]));
    restart(&mut cluster);

    let extender = Extender::start(&cluster.scratch, &cluster.kubeconfig, &["--stale-after", "120"]);
    cluster.api.delete(&pod_path("large"));
    // These take the versions far past any that the restored store will reach.
    cluster.api.create_all(&numbered("pending", 500, bursty));
    cluster.api.create(&bursty("small").on("only"));
    wait_until_accounted(&cluster, &extender);

    cluster.api_server.kill();
    cluster.etcd.kill();
    fs::remove_dir_all(&data).unwrap();
    fs::rename(&backup, &data).unwrap();
    restart(&mut cluster);
    wait_until_accounted(&cluster, &extender);
    assert_eq!(extender.metrics().of_node("expected_cpu_cores", "only"), Some(7.0));
    assert!(extender.process.log().contains("versions went backwards"));
    cluster.assert_safe(ALPHA);
}

fn restart(cluster: &mut Cluster) {
    cluster.etcd.restart();
    cluster.api_server.restart();
    cluster.wait_until_ready();
}
