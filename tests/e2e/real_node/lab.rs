//! A control plane, Prometheus and the guest, and what the steps ask of them.

use std::{
    path::Path,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use reqwest::Method;
use serde_json::{Value, json};

use super::guest::{Guest, LOAD, NODE};
use super::network::{self, GUEST, HOST};
use crate::checks::{ALPHA, name_of};
use crate::harness::{
    Cluster, Metrics, Options, PodEvents, Prometheus, Scheduler, With, is_ready, node_path, pod, scheduler,
};
use crate::install::kubelet::{list, text};
use crate::install::release::CHART;
use crate::{
    oracle,
    support::{last_lines, wait_up_to},
};

const PATIENCE: Duration = Duration::from_secs(300);
/// A boot takes about 35 seconds.
const TO_BOOT: Duration = Duration::from_secs(180);
const MOST_BOOTS: usize = 3;

pub struct Lab {
    pub guest: Guest,
    pub prometheus: Prometheus,
    _scheduler: Scheduler,
    history: Arc<Mutex<Vec<Value>>>,
    pub cluster: Cluster,
}

impl Lab {
    pub fn boot(parts: &Path) -> Self {
        network::set_up();
        let programs = parts.join("kubernetes/bin");
        let cluster =
            Cluster::start_with(&Options { controllers: true, for_real_node: Some(&programs), ..Options::default() });
        let chart = cluster.helm(&["install", "burstpack", CHART, "--dry-run=server"]);
        let image = |name| chart.split('"').find(|word| word.contains(name)).unwrap();
        let boot = |_| ready(Guest::boot(&cluster, parts, image("/pause:"), image("/kube-scheduler:")), &cluster);
        let guest = (0..MOST_BOOTS).find_map(boot).expect("the node gets ready");

        let config = scheduler::default_config(&cluster.kubeconfig);
        let scheduler = Scheduler::start_program(&cluster.scratch, &programs.join("kube-scheduler"), &config);
        let target = json!({"targets": [format!("{GUEST}:10255")], "labels": {"node": NODE}});
        let job = |path| json!({"job_name": path, "metrics_path": path, "static_configs": [target]});
        let config = json!({"global": {"scrape_interval": "5s"}, "scrape_configs": [job("/metrics/cadvisor"), job("/metrics").with(json!({"scrape_interval": "15s"}))]});
        let prometheus = Prometheus::start_at(
            (HOST, 9090).into(),
            &cluster.scratch,
            &config,
            &super::resizing::history().write(&cluster.scratch),
            &[],
        );

        let (history, events) =
            (Arc::<Mutex<Vec<_>>>::default(), PodEvents::watch(&cluster.api, "spec.nodeName!=").patiently());
        let recorded = Arc::clone(&history);
        thread::spawn(move || events.for_each(|event| recorded.lock().push(event)));
        Self { guest, prometheus, _scheduler: scheduler, history, cluster }
    }

    pub fn taints(&self) -> Vec<String> {
        taints(&self.cluster)
    }

    /// Runs `act`, and returns each watch event of a bound pod from meanwhile, with its `node`.
    pub fn record(&self, act: impl FnOnce()) -> Vec<Value> {
        let before = self.cluster.api.list("/api/v1/pods?fieldSelector=spec.nodeName!%3D");
        let start = self.history.lock().len();
        act();
        // Those that were there already come first. They are nobody's binds.
        let known = before.into_iter().map(|pod| json!({"object": pod.on(NODE)}));
        let node = self.cluster.api.get(&node_path(NODE));
        known.chain(self.history.lock()[start..].to_vec()).map(|event| event.with(json!({"node": node}))).collect()
    }

    /// The pods of any namespace whose names start with `prefix`.
    pub fn pods(&self, prefix: &str) -> Vec<Value> {
        self.cluster.pods().into_iter().filter(|pod| name_of(pod).starts_with(prefix)).collect()
    }

    #[track_caller]
    pub fn wait_until_ready(&self, prefix: &str, count: usize) {
        wait_until(&format!("{count} of {prefix} are ready"), || {
            self.pods(prefix).iter().filter(|it| is_ready(it)).count() == count
        });
    }

    /// Waits until the node has one reserve, which is not `old`, which the kubelet has resized, and which leaves no more free
    /// than another scheduler could safely fill. Returns it.
    #[track_caller]
    pub fn reserve_after(&self, old: &Value) -> Value {
        wait_up_to(PATIENCE, "a reserve stands at its size", || {
            let [reserve] = self.pods("reserve").try_into().ok()?;
            let (spec, status) = (&reserve["spec"]["containers"][0], &reserve["status"]["containerStatuses"][0]);
            let node = self.cluster.audit().remove(NODE)?;
            let gap = node.allocatable.checked_sub(node.requested)?;
            let is_enough = gap == 0 || node.with(&pod("filler", &format!("{gap}m"), &[])).is_safe(ALPHA);
            let is_new = reserve["metadata"]["uid"] != old["metadata"]["uid"];
            (is_new && is_ready(&reserve) && is_enough && spec["resources"] == status["resources"]).then_some(reserve)
        })
    }

    #[track_caller]
    pub fn reserve(&self) -> Value {
        self.reserve_after(&Value::Null)
    }

    /// Those of the extender that leads.
    pub fn metrics(&self) -> Metrics {
        let lease = self.cluster.api.get("/apis/coordination.k8s.io/v1/namespaces/burstpack/leases/burstpack");
        let (leader, _) = text(&lease["spec"]["holderIdentity"]).split_once('_').unwrap();
        Metrics::scrape(&format!("http://{}:8080/metrics", text(&self.pods(leader)[0]["status"]["podIP"])))
    }

    /// Prints why each of the chart's containers last ended, if any has. Their logs go when the guest does.
    pub fn report_restarts(&self) {
        for pod in self.pods("burstpack") {
            for container in list(&pod["status"]["containerStatuses"]).filter(|it| it["restartCount"] != 0) {
                let (pod, name, restarts) = (name_of(&pod), text(&container["name"]), &container["restartCount"]);
                let log = self.guest.run(&format!("tail -n 5 /var/log/pods/burstpack_{pod}_*/{name}/*.log || true"));
                println!("{name} of {pod} has restarted {restarts} times: {}\n{log}", container["lastState"]);
            }
        }
    }

    /// The pods in `history` that the kubelet ended, reserves aside.
    pub fn casualties(history: &[Value]) -> Vec<&str> {
        let ended = history.iter().map(|event| &event["object"]).filter(|pod| was_ended_by_kubelet(pod));
        itertools::Itertools::unique(ended.filter(|pod| !oracle::is_reserve(pod)).map(name_of)).collect()
    }
}

/// The `guest`, once its node is ready. An emulated machine can hang as it boots, before anything of burstpack runs on it.
fn ready(mut guest: Guest, cluster: &Cluster) -> Option<Guest> {
    let (started, has_joined) = (Instant::now(), || cluster.api.has(&node_path(NODE)));
    while started.elapsed() < TO_BOOT && guest.machine.is_running() {
        if has_joined() && taints(cluster).is_empty() {
            return Some(guest);
        }
        thread::sleep(Duration::from_secs(1));
    }
    let taints = has_joined().then(|| taints(cluster));
    println!(
        "the node did not get ready. Its taints are {taints:?}, and its console ends:\n{}",
        last_lines(&guest.machine.log())
    );
    drop(guest);
    cluster.api.send(Method::DELETE, &node_path(NODE), None);
    None
}

fn taints(cluster: &Cluster) -> Vec<String> {
    list(&cluster.api.get(&node_path(NODE))["spec"]["taints"]).map(|taint| text(&taint["key"]).to_owned()).collect()
}

/// An evicted pod whose container exits cleanly can lose its reason, but it keeps the condition.
pub fn was_ended_by_kubelet(pod: &Value) -> bool {
    pod["status"]["reason"].is_string()
        || list(&pod["status"]["conditions"]).any(|condition| condition["reason"] == "TerminationByKubelet")
}

#[track_caller]
pub fn wait_until(what: &str, mut probe: impl FnMut() -> bool) {
    wait_up_to(PATIENCE, what, || probe().then_some(()));
}

/// A pod that names no scheduler, and runs the test's own program with these `flags`.
pub fn load(name: &str, [cpu, memory]: [&str; 2], profile: &[(&str, &str)], flags: &[&str]) -> Value {
    let container = json!({"name": "main", "image": LOAD, "args": flags, "resources": {"requests": {"cpu": cpu, "memory": memory}}});
    let spec = json!({"schedulerName": null, "automountServiceAccountToken": false, "containers": [container]});
    pod(name, cpu, profile).with(json!({"spec": spec}))
}
