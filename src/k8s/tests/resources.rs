use serde_json::{Value, json};

use crate::k8s::{Pod, annotations::format_levels, fixtures::pod};

fn cpu(amount: &str) -> Value {
    json!({ "cpu": amount })
}

fn container(name: &str, request: &str) -> Value {
    json!({ "name": name, "resources": { "requests": cpu(request) } })
}

fn sidecar(name: &str, request: &str) -> Value {
    json!({ "name": name, "restartPolicy": "Always", "resources": { "requests": cpu(request) } })
}

fn with_spec(spec: Value) -> Pod {
    pod("a").with(json!({ "spec": spec })).read()
}

#[test]
fn an_init_container_runs_beside_the_sidecars_before_it() {
    let request = |init: [Value; 2]| {
        with_spec(json!({ "initContainers": init, "containers": [container("a", "1"), container("b", "1")] }))
            .cpu_request()
    };
    assert_eq!(request([sidecar("proxy", "500m"), container("setup", "3")]), 3500);
    assert_eq!(request([container("setup", "3"), sidecar("proxy", "500m")]), 3000);
    assert_eq!(request([container("setup", "1"), sidecar("proxy", "500m")]), 2500);
}

#[test]
fn a_pod_level_request_replaces_the_containers_and_overhead_is_added() {
    let spec =
        json!({ "containers": [container("a", "1")], "resources": { "requests": cpu("3") }, "overhead": cpu("250m") });
    assert_eq!(with_spec(spec).cpu_request(), 3250);
}

#[test]
fn during_a_resize_the_larger_size_counts_unless_it_is_infeasible() {
    let resizing = |wanted, conditions: Value| {
        let status = json!({ "name": "app", "allocatedResources": cpu("2"), "resources": { "requests": cpu("2"), "limits": cpu("8") } });
        pod("a")
            .sized(wanted, "6")
            .with(json!({ "status": { "containerStatuses": [status], "conditions": conditions } }))
            .read()
    };
    assert_eq!(resizing("1", Value::Null).cpu_request(), 2000);
    assert_eq!(resizing("4", Value::Null).cpu_request(), 4000);
    assert_eq!(resizing("4", json!([{ "type": "PodResizePending", "reason": "Infeasible" }])).cpu_request(), 2000);
    assert_eq!(resizing("1", Value::Null).cpu_limit(), Some(8000));
}

#[test]
fn one_container_without_a_limit_leaves_the_pod_without_one() {
    let limited = json!({ "name": "a", "resources": { "requests": cpu("1"), "limits": cpu("2") } });
    let containers = json!([limited, container("b", "500m")]);
    let pod = with_spec(json!({ "containers": containers }));
    assert_eq!((pod.cpu_limit(), pod.cpu_ceiling()), (None, 2500));
    assert_eq!(
        with_spec(json!({ "containers": containers, "resources": { "limits": cpu("3") } })).cpu_limit(),
        Some(3000)
    );
}

#[test]
fn a_limit_of_zero_caps_nothing() {
    assert_eq!(pod("a").sized("0", "0").read().cpu_limit(), None);
}

#[test]
fn the_nulls_that_go_writes_read_as_empty() {
    let text = r#"{"metadata":{"annotations":null},"spec":{"containers":null,"resources":null},"status":null}"#;
    assert_eq!(serde_json::from_str::<Pod>(text).unwrap().cpu_request(), 0);
}

#[test]
fn a_guaranteed_containers_whole_cores_count_as_always_busy() {
    let levels = |limits: &[&str]| {
        let container = |cpu: &&str| json!({ "name": cpu, "resources": { "limits": { "cpu": cpu, "memory": "1Gi" } } });
        let spec = json!({ "spec": { "containers": Vec::from_iter(limits.iter().map(container)) } });
        let pod = pod("a").annotated(&[("p", "0.02"), ("s", "4"), ("base", "100m")]).with(spec);
        format_levels(&pod.read().load().unwrap().profile)
    };
    assert_eq!(levels(&["4"]), "4:1");
    assert_eq!(levels(&["4", "500m"]), "4100m:0.98,4500m:0.02");
    assert_eq!(levels(&["4500m"]), "100m:0.98,4:0.02");
    let burstable = pod("a").annotated(&[("p", "0.02"), ("s", "4")]).sized("4", "4");
    assert_eq!(burstable.read().load().unwrap().profile.floor(), 0);
}
