//! The routes, over HTTP.

use std::{net::SocketAddr, time::Instant};

use reqwest::StatusCode;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use super::*;
use crate::extender::embedded::{EmbeddedControlPlane, Scheduler};
use crate::extender::ledger::{LedgerSettings, ObjectKind};
use crate::k8s::fixtures::pod;

struct TestServer {
    ledger: Ledger,
    control_plane: Arc<EmbeddedControlPlane>,
    client: reqwest::Client,
    extender: SocketAddr,
    admin: SocketAddr,
}

impl TestServer {
    /// A server whose cluster has one 4-core node, `n1`.
    async fn start() -> Self {
        crate::k8s::client::install_tls();
        let ledger = Ledger::new(LedgerSettings { stale_after: Duration::MAX, ..LedgerSettings::default() });
        ledger.apply_node("n1", 4000);
        let control_plane = Arc::new(EmbeddedControlPlane::new(ledger.clone()));
        let listen = async || TcpListener::bind("127.0.0.1:0").await.unwrap();
        let listeners = (listen().await, listen().await);
        let (extender, admin) = (listeners.0.local_addr().unwrap(), listeners.1.local_addr().unwrap());
        let server = Server::new(ledger.clone(), Arc::clone(&control_plane) as _, Arc::new(Metrics::new().unwrap()));
        tokio::spawn(server.run(listeners.0, listeners.1, CancellationToken::new()));
        Self { ledger, control_plane, client: reqwest::Client::builder().no_proxy().build().unwrap(), extender, admin }
    }

    async fn post(&self, verb: &str, body: impl ToString) -> (StatusCode, Value) {
        let request = self.client.post(format!("http://{}/{verb}", self.extender)).body(body.to_string());
        let response = request.send().await.unwrap();
        (response.status(), response.json().await.unwrap())
    }

    async fn get(&self, path: &str) -> (StatusCode, String) {
        let response = self.client.get(format!("http://{}{path}", self.admin)).send().await.unwrap();
        (response.status(), response.text().await.unwrap())
    }

    async fn bind(&self, name: &str, uid: &str) -> Value {
        let args = json!({ "PodName": name, "PodNamespace": "test", "PodUID": uid, "Node": "n1" });
        self.post("bind", args).await.1["Error"].take()
    }
}

#[tokio::test]
async fn a_scheduled_pod_shows_in_the_metrics_until_its_node_goes() {
    let server = TestServer::start().await;
    let manifest = pod("a").annotated(&[("p", "0.005"), ("s", "6")]);
    server.control_plane.create(manifest.read());
    let node = Scheduler::new(server.extender).unwrap().schedule(&manifest.0, &["n1".into()]).await.unwrap();
    assert_eq!(node.as_deref(), Some("n1"));

    let (_, metrics) = server.get("/metrics").await;
    for line in [
        r#"burstpack_node_overflow_probability{node="n1"} 0.005"#,
        r#"burstpack_node_expected_cpu_cores{node="n1"} 0.03"#,
        r#"burstpack_binds_total{result="bound"} 1"#,
        r#"burstpack_binds_total{result="conflict"} 0"#,
        "burstpack_holds 0",
    ] {
        assert!(metrics.lines().any(|other| other == line), "no {line} in {metrics}");
    }
    let (_, pods) = server.get("/metrics/pods").await;
    assert!(pods.contains(r#"burstpack_pod_peak_cpu_cores{namespace="test",node="n1",pod="a"} 6"#), "{pods}");

    server.ledger.remove_node("n1");
    assert!(!server.get("/metrics").await.1.contains("n1"));
}

#[tokio::test]
async fn whole_nodes_come_back_as_they_were_sent() {
    let server = TestServer::start().await;
    let node =
        |name, cpu| json!({ "metadata": { "name": name }, "status": { "allocatable": { "cpu": cpu } }, "new": 1 });
    let args = json!({ "Pod": pod("a").using("2").0, "Nodes": { "items": [node("n0", "1"), node("n1", "4")] }, "NodeNames": null });
    let (_, result) = server.post("filter", args).await;
    assert_eq!((&result["Nodes"]["items"], &result["NodeNames"]), (&json!([node("n1", "4")]), &Value::Null));
    assert!(result["FailedAndUnresolvableNodes"]["n0"].as_str().unwrap().contains("the pod alone needs more CPU"));
}

#[tokio::test]
async fn bind_looks_up_a_pod_that_it_has_not_met_and_checks_its_uid() {
    let server = TestServer::start().await;
    server.control_plane.create(pod("a").using("2").read());
    server.ledger.remove_pod("a");
    assert!(server.bind("a", "an-earlier-uid").await.as_str().unwrap().contains("replaced"));
    assert_eq!(server.bind("a", "a").await, "");
    assert_eq!(server.bind("a", "a").await, "", "a repeated bind is no failure");
    assert_eq!(server.ledger.nodes()[0].expected, 2.0);
}

#[tokio::test]
async fn preempt_takes_victims_whole_or_by_uid_or_none_at_all() {
    let server = TestServer::start().await;
    let victim = pod("victim").using("3").on("n1");
    server.control_plane.create(victim.read());
    let urgent = pod("a").using("2").with(json!({ "spec": { "priority": 9 } })).0;
    let expected =
        json!({ "NodeNameToMetaVictims": { "n1": { "Pods": [{ "UID": "victim" }], "NumPDBViolations": 0 } } });
    for (key, pods) in [
        ("NodeNameToVictims", json!([victim.0])),
        ("NodeNameToMetaVictims", json!([{ "UID": "victim" }])),
        ("NodeNameToMetaVictims", Value::Null),
    ] {
        assert_eq!(server.post("preempt", json!({ "Pod": urgent, key: { "n1": { "Pods": pods } } })).await.1, expected);
    }
}

#[tokio::test]
async fn while_syncing_every_route_says_so_but_the_process_is_alive() {
    let server = TestServer::start().await;
    server.ledger.begin_list(ObjectKind::Pods);
    let (_, result) = server.post("filter", json!({ "Pod": pod("a").0, "NodeNames": ["n1"] })).await;
    assert!(result["Error"].as_str().unwrap().contains("not yet synced the cluster's pods"));
    assert!(server.bind("a", "a").await.as_str().unwrap().contains("not ready"));
    assert_eq!(server.get("/readyz").await.0, StatusCode::SERVICE_UNAVAILABLE);
    assert_eq!(server.get("/healthz").await.0, StatusCode::OK);

    server.ledger.caught_up(ObjectKind::Pods, Instant::now());
    assert_eq!(server.get("/readyz").await.0, StatusCode::OK);
}

#[tokio::test]
async fn a_malformed_body_gets_a_short_clear_answer() {
    let server = TestServer::start().await;
    let long = json!({ "Pod": {}, "NodeNames": "x".repeat(100_000) }).to_string();
    for body in ["", "{", "[]", "null", r#"{"Pod":null}"#, r#"{"Pod":{}}"#, &"[".repeat(100_000), &long] {
        for verb in ["filter", "prioritize", "bind"] {
            let (status, answer) = server.post(verb, body).await;
            let error = answer["Error"].as_str().unwrap();
            assert_eq!(status, StatusCode::BAD_REQUEST, "{verb} {body:.20}");
            assert!(error.contains("not a valid extender request") && error.len() < 400, "{error}");
        }
    }
}

#[tokio::test]
async fn an_oversized_body_is_refused_whether_or_not_the_client_sends_it_all() {
    let server = TestServer::start().await;
    let length = 80 << 20;
    let declared = format!("content-length: {length}\r\n\r\n");
    let chunked = format!("transfer-encoding: chunked\r\n\r\n{length:x}\r\n");
    for (framing, sent) in [(&declared, 0), (&declared, length), (&chunked, length)] {
        let mut stream = tokio::net::TcpStream::connect(server.extender).await.unwrap();
        stream.write_all(format!("POST /filter HTTP/1.1\r\nhost: x\r\n{framing}").as_bytes()).await.unwrap();
        stream.write_all(&vec![b' '; sent]).await.unwrap();
        let mut answer = Vec::new();
        BufReader::new(stream).read_until(b'}', &mut answer).await.unwrap();
        let answer = String::from_utf8(answer).unwrap();
        assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("over 64 MiB; set nodeCacheCapable"), "{answer}");
    }
}
