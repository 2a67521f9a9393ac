//! `burstpack webhook` as a process, over HTTPS.
#![allow(clippy::unwrap_used, reason = "a test's helpers fail as the test does")]

mod support;

use std::{fs, path::Path, process::Stdio, time::Duration};

use reqwest::{Certificate, Client, StatusCode};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStderr, Command},
    time::timeout,
};

const PATIENCE: Duration = Duration::from_secs(60);

/// A new self-signed certificate and its key.
struct Identity {
    certificate: String,
    key: String,
}

impl Identity {
    fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        Self { certificate: made.cert.pem(), key: made.signing_key.serialize_pem() }
    }

    fn write_to(&self, directory: &Path) {
        fs::write(directory.join("tls.crt"), &self.certificate).unwrap();
        fs::write(directory.join("tls.key"), &self.key).unwrap();
    }

    /// A client that trusts this certificate alone.
    fn client(&self) -> Client {
        #[allow(deprecated, reason = "ring is the provider that burstpack links")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let root = Certificate::from_pem(self.certificate.as_bytes()).unwrap();
        Client::builder().tls_certs_only([root]).no_proxy().timeout(PATIENCE).build().unwrap()
    }
}

struct Webhook {
    process: Child,
    log: Lines<BufReader<ChildStderr>>,
    directory: TempDir,
    url: String,
}

impl Webhook {
    async fn start(identity: &Identity) -> Self {
        let directory = TempDir::new().unwrap();
        identity.write_to(directory.path());
        let mut process = command(directory.path()).stderr(Stdio::piped()).spawn().unwrap();
        let log = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut webhook = Self { process, log, directory, url: String::new() };
        webhook.url = format!("https://{}", webhook.logged("listening").await["webhook"].as_str().unwrap());
        webhook
    }

    /// Waits for the next log line with this message.
    async fn logged(&mut self, message: &str) -> Value {
        loop {
            let line = timeout(PATIENCE, self.log.next_line()).await.unwrap().unwrap().expect("the webhook ended");
            let line: Value = serde_json::from_str(&line).unwrap();
            if line["message"] == message {
                return line;
            }
        }
    }

    async fn is_trusted_as(&self, identity: &Identity) -> bool {
        identity.client().get(format!("{}/healthz", self.url)).send().await.is_ok_and(|reply| reply.status() == 200)
    }
}

fn command(directory: &Path) -> Command {
    let mut command = Command::from(support::burstpack());
    command.args(["webhook", "--listen=127.0.0.1:0", "--tls-cert=tls.crt", "--tls-key=tls.key"]);
    command.current_dir(directory).kill_on_drop(true);
    command
}

async fn failure(command: &mut Command) -> (Option<i32>, String) {
    let output = timeout(PATIENCE, command.output()).await.unwrap().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

fn review(p: &str) -> Value {
    json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "request": {
        "uid": "7",
        "kind": {"group": "", "version": "v1", "kind": "Pod"},
        "resource": {"group": "", "version": "v1", "resource": "pods"},
        "namespace": "shop",
        "operation": "CREATE",
        "userInfo": {},
        "object": {
            "metadata": {"annotations": {"burstpack.io/p": p, "burstpack.io/s": "2"}},
            "spec": {"containers": [{"name": "app", "resources": {"requests": {"cpu": "2"}}}]},
        },
    }})
}

#[tokio::test]
async fn each_route_answers_its_review() {
    let identity = Identity::new();
    let webhook = Webhook::start(&identity).await;
    let ask = async |route: &str, p: &str| {
        let reply = identity.client().post(format!("{}{route}", webhook.url)).json(&review(p)).send().await.unwrap();
        let reply: Value = reply.json().await.unwrap();
        assert_eq!((&reply["kind"], &reply["response"]["uid"]), (&json!("AdmissionReview"), &json!("7")));
        reply["response"].clone()
    };
    let patch =
        |response: Value| String::from_utf8(serde_json::from_value(response["patch"].clone()).unwrap()).unwrap();

    assert_eq!(
        patch(ask("/mutate", "0.2").await),
        r#"[{"op":"add","path":"/spec/schedulerName","value":"burstpack"}]"#
    );
    assert!(patch(ask("/mutate/lower-requests", "0.2").await).contains("400m"));
    assert!(ask("/validate", "0.2").await["warnings"].is_array());
    assert!(ask("/validate/lower-requests", "0.2").await["warnings"].is_null());
    assert_eq!(ask("/validate", "20").await["allowed"], false);
}

#[tokio::test]
async fn a_body_that_is_no_review_is_a_client_error() {
    let identity = Identity::new();
    let webhook = Webhook::start(&identity).await;
    let status = async |body: String| {
        let request =
            identity.client().post(format!("{}/mutate", webhook.url)).header("content-type", "application/json");
        request.body(body).send().await.unwrap().status()
    };
    assert_eq!(status("{".into()).await, StatusCode::BAD_REQUEST);
    assert_eq!(
        status(r#"{"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview"}"#.into()).await,
        StatusCode::BAD_REQUEST
    );
    assert_eq!(status(" ".repeat((8 << 20) + 1)).await, StatusCode::PAYLOAD_TOO_LARGE);
    assert_eq!(status(review("0.2").to_string() + &" ".repeat(7 << 20)).await, StatusCode::OK);
}

#[tokio::test]
async fn a_renewed_certificate_is_served_and_a_half_written_one_is_not() {
    let (old, new) = (Identity::new(), Identity::new());
    let mut webhook = Webhook::start(&old).await;

    fs::write(webhook.directory.path().join("tls.crt"), &new.certificate).unwrap();
    webhook.logged("keeping the last certificate").await;
    assert!(webhook.is_trusted_as(&old).await);

    new.write_to(webhook.directory.path());
    webhook.logged("reloaded the certificate").await;
    assert!(webhook.is_trusted_as(&new).await);
    assert!(!webhook.is_trusted_as(&old).await);
}

#[tokio::test]
async fn sigterm_ends_it_cleanly() {
    let mut webhook = Webhook::start(&Identity::new()).await;
    support::terminate(webhook.process.id().unwrap());
    assert!(timeout(PATIENCE, webhook.process.wait()).await.unwrap().unwrap().success());
}

#[tokio::test]
async fn it_does_not_start_without_a_usable_certificate() {
    let directory = TempDir::new().unwrap();
    let (status, error) = failure(&mut command(directory.path())).await;
    assert!(status == Some(1) && error.contains("cannot read tls.crt"), "{error}");

    Identity { key: Identity::new().key, ..Identity::new() }.write_to(directory.path());
    let (status, error) = failure(&mut command(directory.path())).await;
    assert!(status == Some(1) && error.contains("must be a certificate and its key"), "{error}");
}

#[tokio::test]
async fn flags_that_would_harm_pods_are_bad_usage() {
    let directory = TempDir::new().unwrap();
    for (flag, fix) in
        [("--min-request=0", "at least 1m"), ("--tolerate=", "key alone"), ("--tolerate=a:NoSchedule", "key alone")]
    {
        let (status, error) = failure(command(directory.path()).arg(flag)).await;
        assert!(status == Some(2) && error.contains(fix), "{flag}: {error}");
    }
}
