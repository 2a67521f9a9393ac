use serde_json::{Value, json};

use super::objects::{bursty, daemon, in_pool, installed, node, plan, pod, replica_of, with};
use super::{Ran, burstpack, line};
use crate::oracle;

#[test]
fn daemons_take_their_share_of_every_node_and_the_plan_is_safe() {
    let nodes = ["a", "b"].into_iter().flat_map(|name| [node(name, "4"), daemon(name, "1")]);
    let plan = plan("", nodes.chain((0..30).map(bursty)).chain([installed()])).json();
    assert_eq!([&plan["today"]["nodes"], &line(&plan, "requests")["nodes"], &plan["nodes"]], [2, 10, 4]);
    for index in 0..4 {
        let placed = (0..30).filter(|pod| plan["placement"][format!("shop/web-{pod}")] == index).map(bursty);
        let loads: Vec<_> = placed.chain([daemon("a", "1")]).map(|pod| oracle::Load::of_pod(&pod)).collect();
        assert!(loads.len() > 1 && oracle::within(oracle::overflow(&loads, 4000), 0.01));
    }
}

#[test]
fn memory_and_the_pod_limit_can_fill_a_node_first() {
    let nodes = |flags| {
        plan(flags, (0..8).map(bursty).chain([node("a", "64"), daemon("a", "1"), installed()])).json()["nodes"].take()
    };
    // Each node's reserve takes 8Mi and a slot.
    assert_eq!([nodes(""), nodes(" --node-memory 508Mi"), nodes(" --node-pods 4")], [1, 2, 5]);
    let notes = plan(" --node-memory 1Gi", (0..9).map(bursty).chain([node("a", "64"), installed()])).json()["notes"]
        .to_string();
    assert!(notes.contains("uses 88% of its nodes' memory"), "{notes}");
}

#[test]
fn what_will_not_run_on_workers_is_left_out_and_said_so() {
    let taints = json!([{"key": "node-role.kubernetes.io/control-plane", "effect": "NoSchedule"}]);
    let objects = [
        with(pod("dns", "1"), "spec.nodeName", "boss"),
        with(node("boss", "64"), "spec.taints", taints),
        node("a", "4"),
        with(pod("done", "1"), "status.phase", "Succeeded"),
        with(pod("waiting", "1"), "status.phase", "Pending"),
        pod("waiting", "1"),
        json!({"apiVersion": "longhorn.io/v1", "kind": "Node"}),
    ];
    let plan = plan("", objects).json();
    assert_eq!((&plan["placement"], &plan["today"]["cores"]), (&json!({"shop/waiting": 0}), &json!(4.0)));
    for note in ["finished: 1 pod", "listed twice: 1 pod", "control plane: 1 node and 1 pod", "have no profile: 1 pod"]
    {
        assert!(plan["notes"].to_string().contains(note), "{}", plan["notes"]);
    }
}

#[test]
fn large_pods_go_first_and_a_node_is_copied_where_that_takes_least() {
    let nodes = [node("a", "2"), node("b", "8"), node("c", "2")];
    let pods = [("w", "7"), ("x", "2"), ("y", "1"), ("z", "6")].map(|(name, cpu)| pod(name, cpu));
    let own = plan("", nodes.iter().chain(&pods).cloned()).json();
    assert_eq!(own["placement"], json!({"shop/w": 1, "shop/x": 0, "shop/y": 1, "shop/z": 0}));
    assert_eq!(line(&own, "burstpack")["cores"], 16.0);
    assert_eq!(plan(" --node-cpu 16", nodes.into_iter().chain(pods)).json()["nodes"], 1);
}

#[test]
fn a_bad_profile_counts_at_its_request_with_a_warning() {
    let bad =
        |name| with(pod(name, "3"), "metadata.annotations", json!({"burstpack.io/p": "20", "burstpack.io/s": "3"}));
    let run = plan("", [node("a", "4"), bad("x"), bad("y")]);
    assert_eq!(run.json()["nodes"], 2);
    assert!(run.stderr.contains("pod \"shop/x\": burstpack.io/p: \"20\""), "{}", run.stderr);
}

#[test]
fn yaml_and_lists_from_the_api_plan_like_kubectls_json() {
    let expected = plan("", [node("a", "4"), bursty(0)]).json();
    let yaml = "kind: Node\nmetadata: {name: a}\nstatus:\n  allocatable: {cpu: 4, memory: 8Gi, pods: 110}\n---\n\
        kind: PodList\nitems:\n- metadata:\n    name: web-0\n    namespace: shop\n    \
        annotations: {burstpack.io/p: 0.1, burstpack.io/s: 1}\n  spec:\n    containers:\n    \
        - {name: app, resources: {requests: {cpu: 1, memory: 100Mi}}}\n";
    assert_eq!(burstpack("plan --cluster - -o json", yaml).json(), expected);
    assert_eq!(burstpack("plan --cluster - -o json", &json!([node("a", "4"), bursty(0)]).to_string()).json(), expected);
}

#[test]
fn a_bad_dump_is_refused_with_the_object_and_the_fix() {
    plan("", [node("a", "4"), pod("x", "lots")]).assert_failed(1, "Pod \"x\": \"lots\": not a Kubernetes quantity");
    plan("", [node("a", "4"), pod("x", "lots")]).assert_failed(1, " at line ");
    plan("", [node("a", "4"), with(pod("x", "1"), "kind", "pod")]).assert_failed(1, "write Pod");
    plan("", [node("a", "4")]).assert_failed(1, "there are no pods");
    plan("", [pod("x", "1")]).assert_failed(1, "set --node-cpu");
    burstpack("plan --cluster -", "NAME  READY\nweb   1/1\n").assert_failed(1, "is not a dump; use kubectl get");
}

fn nodes_by_pool(plan: &Value) -> Vec<(&str, u64)> {
    let pools = plan["pools"].as_array().unwrap().iter();
    pools.map(|pool| (pool["name"].as_str().unwrap(), pool["burstpack"].as_u64().unwrap())).collect()
}

#[test]
fn taints_cordons_selectors_and_pools_hold() {
    let tolerations = json!([{"key": "gpu", "operator": "Exists"}]);
    let resources = json!([{"name": "app", "resources": {"limits": {"nvidia.com/gpu": "1"}}}]);
    let nodes = [
        in_pool("arm", "4"),
        with(in_pool("cordoned", "64"), "spec.unschedulable", true),
        in_pool("general", "8"),
        with(in_pool("gpu", "64"), "spec.taints", json!([{"key": "gpu", "effect": "NoSchedule"}])),
        in_pool("spot", "4"),
    ];
    let three = |name: &'static str| (0..3).map(move |index| pod(&format!("{name}-{index}"), "4"));
    let pods = three("evicted").map(|pod| with(pod, "spec.nodeName", "cordoned"));
    let pods = pods.chain(three("selecting").map(|pod| with(pod, "spec.nodeSelector.pool", "arm")));
    let pods = pods.chain(three("staying").map(|pod| with(pod, "spec.nodeName", "spot"))).chain([
        with(
            with(with(pod("trainer", "1"), "spec.containers", resources), "spec.tolerations", tolerations),
            "spec.nodeName",
            "gpu",
        ),
        with(pod("lost", "1"), "spec.nodeSelector.pool", "gone"),
    ]);
    let objects: Vec<_> = nodes.into_iter().chain(pods).collect();

    let own = plan("", objects.clone()).json();
    assert_eq!(nodes_by_pool(&own), [("arm", 3), ("cordoned", 0), ("general", 2), ("gpu", 1), ("spot", 3)]);
    assert!(own["notes"].to_string().contains("for a node that allows them: 1 pod"), "{}", own["notes"]);
    let larger = plan(" --node-cpu 12", objects).json();
    assert_eq!(nodes_by_pool(&larger), [("arm", 1), ("cordoned", 0), ("general", 1), ("gpu", 1), ("spot", 1)]);
}

#[test]
fn replicas_that_refuse_each_other_get_a_node_each() {
    let required =
        json!({"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "kubernetes.io/hostname"}]});
    let owner = json!([{"kind": "StatefulSet", "name": "db", "controller": true}]);
    let replica = |index| with(bursty(index), "metadata.ownerReferences", owner.clone());
    let replicas = (0..5).map(|index| with(replica(index), "spec.affinity.podAntiAffinity", required.clone()));
    assert_eq!(plan("", replicas.chain([node("a", "64")])).json()["nodes"], 5);
}

#[test]
fn memory_is_named_when_large_pods_leave_much_of_it_unused() {
    let containers = json!([{"name": "app", "resources": {"requests": {"cpu": "1", "memory": "5Gi"}}}]);
    let pods = (0..6).map(|index| with(bursty(index), "spec.containers", containers.clone()));
    let plan = plan("", pods.chain([node("a", "8")])).json();
    assert_eq!((&plan["nodes"], &plan["limited_by"]), (&json!(6), &json!(["memory"])));
}

#[test]
fn a_cluster_with_no_profile_is_told_how_to_see_a_saving() {
    let run = burstpack("plan --cluster -", &json!([node("a", "4"), pod("x", "1")]).to_string());
    assert!(run.text().contains("request 1.0 cores") && run.text().contains("add --prometheus URL"), "{run:?}");
    assert!(!run.text().contains("+0%"), "{run:?}");
}

#[test]
fn names_stay_text_on_the_page() {
    let (directory, name) = (tempfile::tempdir().unwrap(), "<script src=//x>");
    let path = directory.path().join("plan.html");
    plan(&format!(" --report {}", path.display()), [in_pool("a", "4"), in_pool(name, "4"), bursty(0)]).json();
    let page = std::fs::read_to_string(path).unwrap();
    assert!(page.contains("&lt;script src=//x&gt;") && !page.contains("<script") && !page.contains("http"), "{page}");
}

fn of_samples(flags: &str) -> Ran {
    let files = "--cluster samples/cluster.json --usage samples/usage.csv.gz --memory-usage samples/memory.csv.gz";
    burstpack(&format!("plan {files} -o json{flags}"), "")
}

#[test]
fn a_flag_chooses_the_step_that_the_whole_plan_is_for() {
    for (flags, step) in [(" --convert-hpas", 2), (" --size-memory --convert-hpas", 3), (" --lower-guaranteed", 4)] {
        let plan = of_samples(&format!("{flags} --compare 0.01")).json();
        let (today, step) = (&plan["steps"][0], &plan["steps"][step]);
        assert_eq!([&plan["nodes"], &plan["worst_risk"]], [&step["nodes"], &step["worst_risk"]], "{flags}");
        let saved: f64 =
            plan["namespaces"].as_array().unwrap().iter().filter_map(|it| it["monthly_saving"].as_f64()).sum();
        let cost = |step: &Value| step["monthly_cost"].as_f64().unwrap();
        assert!((saved - (cost(today) - cost(step))).abs() < 0.1, "{flags}");
    }
}

#[test]
fn each_step_has_a_cost_and_a_way_on_and_the_plan_is_for_the_recommended_install() {
    let (directory, prices) = (tempfile::tempdir().unwrap(), " --price-core 0.1 --price-gib 0");
    let page = directory.path().join("plan.html");
    let plan = of_samples(&format!("{prices} --report {}", page.display())).json();
    let steps = plan["steps"].as_array().unwrap();
    let names = ["today", "defaults", "recommended", "size-memory", "lower-guaranteed"];
    assert!(steps.iter().map(|step| &step["name"]).eq(&names));
    assert_eq!([&steps[0]["nodes"], &steps[2]["nodes"]], [&line(&plan, "requests")["nodes"], &plan["nodes"]]);
    let number = |value: &Value| value.as_f64().unwrap();
    for step in steps {
        assert!((number(&step["monthly_cost"]) - 73.0 * number(&step["cores"])).abs() < 0.01, "{step}");
    }
    for (step, lifted_by) in [(0, "profiles=apply"), (1, "controller.convertHpas")] {
        assert!(steps[step]["lifted_by"].as_str().unwrap().contains(lifted_by), "{}", steps[step]);
    }
    let saved: f64 = plan["namespaces"].as_array().unwrap().iter().map(|it| number(&it["monthly_saving"])).sum();
    assert!((saved - (number(&steps[0]["monthly_cost"]) - number(&steps[2]["monthly_cost"]))).abs() < 0.1);

    let page = std::fs::read_to_string(page).unwrap();
    let headline =
        format!("<h1>With burstpack the same work fits on {} nodes in place of {}", plan["nodes"], steps[0]["nodes"]);
    for part in [&headline, "The cluster is cluster.json", "The usage is from", "<svg", "helm install"] {
        assert!(page.contains(part), "{part}");
    }
    of_samples(" --price-core -1").assert_failed(2, "the price of one hour");
}

#[test]
fn the_plan_keeps_what_an_install_would_keep_and_starts_from_written_requests() {
    let owned = |name: &str| {
        let owner = json!([{"kind": "StatefulSet", "name": name, "controller": true}]);
        with(pod(&format!("{name}-0"), "3"), "metadata.ownerReferences", owner)
    };
    let scaler = |kind, field: &str, name| json!({"apiVersion": "a/v1", "kind": kind, "metadata": {"namespace": "shop"}, "spec": {field: {"kind": "StatefulSet", "name": name}}});
    let learnt = json!({"burstpack.io/levels": "1:1", "burstpack.io/learnt": "levels", "burstpack.io/original-requests": r#"{"app":"3"}"#});
    let template = json!({"kind": "StatefulSet", "metadata": {"namespace": "shop", "name": "set"}, "spec": {"template": pod("", "1")}});
    let virtual_kubelet = "virtual-kubelet.io/provider";
    let objects = [
        node("a", "32"),
        with(node("virtual", "10000"), "spec.taints", json!([{"key": virtual_kubelet, "effect": "NoSchedule"}])),
        with(owned("spilling"), "spec.tolerations", json!([{"key": virtual_kubelet, "operator": "Exists"}])),
        with(owned("serverless"), "spec.nodeName", "virtual"),
        with(
            with(owned("lowered"), "metadata.annotations", learnt),
            "spec.containers",
            pod("", "1")["spec"]["containers"].take(),
        ),
        owned("scaled"),
        scaler("HorizontalPodAutoscaler", "scaleTargetRef", "scaled"),
        owned("advised"),
        scaler("VerticalPodAutoscaler", "targetRef", "advised"),
        with(owned("exempt"), "metadata.annotations", json!({"burstpack.io/managed": "false"})),
        with(owned("batch"), "spec.schedulerName", "volcano"),
        owned("set"),
        template,
        owned("huge"),
    ];
    let rows = (0..600).map(|step| format!("{},{}40\n", 1_735_689_600 + 300 * step, "0.5,".repeat(7)));
    let usage = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &usage,
        format!("timestamp,lowered,scaled,advised,exempt,batch,set,spilling,huge\n{}", String::from_iter(rows)),
    )
    .unwrap();

    let plan = plan(&format!(" --usage {}", usage.path().display()), objects).json();
    let freeing = plan["top_workloads"].as_array().unwrap();
    assert_eq!(
        (freeing.len(), &freeing[0]["name"], &freeing[0]["requested_cores"]),
        (1, &json!("shop/lowered"), &json!(3.0))
    );
    assert!(freeing[0]["freed_cores"].as_f64() > Some(2.4) && plan["today"]["cores"] == 32.0, "{plan}");
    let notes = plan["notes"].to_string();
    for note in [
        "an HPA",
        "a VPA",
        "managed",
        "another scheduler",
        "another controller",
        "could hold",
        "may run on a virtual node",
        "virtual: 1 node and 1 pod",
    ] {
        assert!(notes.contains(note), "{note}: {notes}");
    }
    assert!(notes.contains("could not see them: paused ScaledObjects, LimitRanges"), "{notes}");
}

#[test]
fn a_pod_that_outgrows_the_nodes_that_it_selects_stays_as_it_is_written() {
    let usage_of = |readings: &str| {
        let rows = (0..600).map(|step| format!("{},{readings}\n", 1_735_689_600 + 300 * step));
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("timestamp,cpu,memory\n{}", String::from_iter(rows))).unwrap();
        file
    };
    let (cpu, memory) = (usage_of("3,0.1"), usage_of("50,10000"));
    let on_small = |name| with(pod(name, "1"), "spec.nodeSelector", json!({"size": "small"}));
    let objects = [
        with(node("small", "2"), "metadata.labels.size", "small"),
        with(node("large", "32"), "status.allocatable.memory", "64Gi"),
        replica_of("cpu", on_small("cpu-0")),
        replica_of("memory", on_small("memory-0")),
    ];
    let flags = format!(" --size-memory --usage {} --memory-usage {}", cpu.path().display(), memory.path().display());
    let plan = plan(&flags, objects).json();
    assert_eq!(plan["placement"], json!({"shop/cpu-0": 0, "shop/memory-0": 0}));
    assert!(plan["notes"].to_string().contains("could hold"), "{plan}");
}

#[test]
fn an_hpa_counts_however_its_target_is_spelled() {
    let dump = std::fs::read_to_string("samples/cluster.json").unwrap();
    let is_kept = |target: Value| {
        let mut dump: Value = serde_json::from_str(&dump).unwrap();
        let objects = dump["items"].as_array_mut().unwrap();
        for hpa in objects.iter_mut().filter(|object| object["kind"] == "HorizontalPodAutoscaler") {
            hpa["spec"]["metrics"][0]["resource"]["target"]["averageUtilization"] = target.clone();
        }
        plan(" --usage samples/usage.csv.gz --convert-hpas", objects.clone()).json()["notes"]
            .to_string()
            .contains("an HPA")
    };
    assert_eq!([json!(70), json!(70.0), json!("70")].map(is_kept), [false, false, true]);
}

/// Eight pods that request 3 cores and always use half a core, after a `change` to each.
fn of_steady_pods(flags: &str, change: impl Fn(Value) -> Value, others: &[Value]) -> Ran {
    let rows = (0..600).map(|step| format!("{},0.5\n", 1_735_689_600 + 300 * step));
    let usage = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&usage, format!("timestamp,web\n{}", String::from_iter(rows))).unwrap();
    let pods = (0..8).map(|index| change(pod(&format!("web-{index}"), "3")));
    let objects = Value::from_iter(pods.chain([node("a", "8")]).chain(others.iter().cloned()));
    burstpack(&format!("plan --cluster - --usage {}{flags}", usage.path().display()), &objects.to_string())
}

#[test]
fn right_sizing_is_said_to_do_as_well_where_pods_are_steady() {
    let ran = of_steady_pods("", |pod| replica_of("web", pod), &[]);
    assert!(ran.text().contains("by VPA's default rule would do as well"), "{ran:?}");
}

#[test]
fn nothing_is_promised_for_pods_that_the_controller_would_not_touch() {
    let metadata = json!({"namespace": "shop", "name": "web", "annotations": {"burstpack.io/managed": "false"}});
    let exempt = [json!({"kind": "StatefulSet", "metadata": metadata, "spec": {"template": {}}})];
    let owned = |others| of_steady_pods(" -o json", |pod| replica_of("web", pod), others).json();
    let (bare, exempt) = (of_steady_pods(" -o json", |pod| pod, &[]).json(), owned(&exempt));
    assert_eq!([&owned(&[])["nodes"], &bare["nodes"], &exempt["nodes"]], [2, 4, 4]);
    assert!(bare["notes"].to_string().contains("nothing owns them"), "{bare}");
}

#[test]
fn the_samples_show_a_saving_that_grows_with_each_setting_and_that_replay_bears_out() {
    let plan = of_samples("").json();
    let nodes = Vec::from_iter(plan["steps"].as_array().unwrap().iter().map(|step| step["nodes"].as_u64().unwrap()));
    assert!(nodes.iter().rev().is_sorted() && nodes[1] < nodes[0] && 2 * nodes[4] <= nodes[0], "{nodes:?}");
    let replay = burstpack("replay --usage samples/usage.csv.gz --node-cpu 7.65 --rules burstpack -o json", "").json();
    assert!(replay["rules"][0]["mean_overflow"].as_f64() <= Some(0.01), "{replay}");
}
