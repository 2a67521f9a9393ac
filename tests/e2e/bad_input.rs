//! Bad input gets a clear answer, and harms no other pod.

use reqwest::StatusCode;
use serde_json::{Value, json};

use crate::{
    checks::{bursty, wait_until_accounted},
    harness::{Cluster, Replica, With, http_post, node, pod, pod_path, wait_for},
};

const BODY_LIMIT: usize = 64 << 20;

#[test]
fn a_pending_pod_with_a_bad_profile_is_told_what_to_fix() {
    let cluster = Cluster::start();
    cluster.api.create(&node("only", "8"));
    let replica = Replica::start(&cluster, &[]);
    let too_many_levels = (1..=40).map(|level| format!("{level}m:0.025")).collect::<Vec<_>>().join(",");

    let cases: [(&[_], &[_]); _] = [
        (&[("p", "20"), ("s", "1")], &["burstpack.io/p", "20", "0.2"]),
        (&[("p", "0.1"), ("s", "500M")], &["burstpack.io/s", "500M", "500m"]),
        (&[("p", "0.1"), ("s", "1"), ("base", "2")], &["burstpack.io/base", "2"]),
        (&[("p", "0.1"), ("size", "1")], &["burstpack.io/size"]),
        (&[("p", "0.1")], &["burstpack.io/s", "limit"]),
        (&[("p", "NaN"), ("s", "1")], &["burstpack.io/p", "NaN"]),
        (&[("p", "0.1"), ("s", "1e400")], &["burstpack.io/s", "1e400"]),
        (&[("p", "150%"), ("s", "1")], &["burstpack.io/p", "150"]),
        (&[("levels", "1:0.5,2:0.2")], &["burstpack.io/levels"]),
        (&[("levels", &too_many_levels)], &["burstpack.io/levels", "32"]),
    ];
    for (index, (profile, words)) in cases.iter().enumerate() {
        let name = format!("bad-{index}");
        cluster.api.create(&pod(&name, "100m", profile));
        let reason = cluster.wait_until_unschedulable(&name);
        println!("{reason}");
        assert!(words.iter().all(|word| reason.contains(word)), "{reason:?} should name {words:?}");
        // The scheduler uses the text as a format string for its event.
        assert!(!reason.contains('%'), "{reason:?} would be garbled");
    }
    let pending = replica.extender.metrics().get(r#"burstpack_bad_profiles{state="pending"}"#);
    assert_eq!(pending, Some(cases.len() as f64));

    cluster.api.create(&pod("huge", "100m", &[("p", "0.5"), ("s", "9")]));
    println!("{}", cluster.wait_until_unschedulable("huge"));
    cluster.api.create(&bursty("good"));
    cluster.wait_until_bound("good");
    cluster.api.patch(&pod_path("bad-0"), &json!({"metadata": {"annotations": {"burstpack.io/p": "0.2"}}}));
    cluster.wait_until_bound("bad-0");
}

#[test]
fn a_running_pod_with_a_bad_profile_counts_at_its_limit_and_gets_an_event() {
    let cluster = Cluster::start();
    cluster.api.create(&node("only", "8"));
    let replica = Replica::start(&cluster, &[]);

    let mut broken = pod("broken", "100m", &[("p", "often")]).on("only");
    broken["spec"]["containers"][0]["resources"]["limits"] = json!({"cpu": "3"});
    cluster.api.create(&broken);
    let events = "/api/v1/namespaces/default/events?fieldSelector=involvedObject.name%3Dbroken,type%3DWarning";
    let event = wait_for("the pod has an event", || cluster.api.list(events).pop());
    println!("{}: {}", event["reason"], event["message"]);
    assert!(event["message"].as_str().unwrap().contains("often"));

    wait_until_accounted(&cluster, &replica.extender);
    let metrics = replica.extender.metrics();
    assert_eq!(metrics.of_node("expected_cpu_cores", "only"), Some(3.0));
    assert_eq!(metrics.get(r#"burstpack_bad_profiles{state="running"}"#), Some(1.0));
}

#[test]
fn bad_requests_get_clear_answers_and_scheduling_goes_on() {
    let cluster = Cluster::start();
    cluster.api.create(&node("only", "8"));
    let replica = Replica::start(&cluster, &[]);
    let call = |verb: &str, body: String| -> (StatusCode, Value) {
        let (status, text) = http_post(&format!("{}/{verb}", replica.extender.url()), body).expect("an answer");
        println!("{verb}: {status}: {text}");
        (status, serde_json::from_str(&text).expect("the answer is JSON"))
    };
    let error = |answer: &Value| answer["Error"].as_str().unwrap_or_default().to_owned();

    for verb in ["filter", "prioritize", "bind"] {
        for body in [String::new(), r#"{"Pod": {"#.to_owned(), r#"{"Pod": 7}"#.to_owned(), "[".repeat(100_000)] {
            let (status, answer) = call(verb, body);
            assert!(status == StatusCode::BAD_REQUEST && !error(&answer).is_empty());
        }
    }
    let (status, answer) = call("filter", " ".repeat(BODY_LIMIT + 1));
    assert!(status == StatusCode::PAYLOAD_TOO_LARGE && error(&answer).contains("64 MiB"));

    // No scheduler answers to this name, so the calls below are the only ones about the pod.
    let stray = cluster.api.create(&bursty("stray").with(json!({"spec": {"schedulerName": "nobody"}})));
    let (status, answer) = call("filter", json!({"Pod": stray, "NodeNames": ["nowhere"]}).to_string());
    let reason = answer["FailedAndUnresolvableNodes"]["nowhere"].as_str().unwrap_or_default();
    assert!(status.is_success() && reason.starts_with("burstpack: "));

    let bind = |name, uid: &Value, node| {
        call("bind", json!({"PodNamespace": "default", "PodName": name, "PodUID": uid, "Node": node}).to_string())
    };
    assert_ne!(error(&bind("stray", &stray["metadata"]["uid"], "nowhere").1), "");
    assert_ne!(error(&bind("stray", &json!("another-uid"), "only").1), "");
    assert_ne!(error(&bind("absent", &json!("another-uid"), "only").1), "");
    assert_eq!(cluster.node_of("stray"), None);

    cluster.api.create(&bursty("good"));
    cluster.wait_until_bound("good");
    wait_until_accounted(&cluster, &replica.extender);
}
