//! The Kubernetes API as an administrator, in plain JSON.

use futures::{StreamExt, stream};
use reqwest::{
    Certificate, Client, Method, StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap},
};
use serde_json::Value;

use super::net::{self, block_on};

const CONCURRENT_WRITES: usize = 16;

#[derive(Clone)]
pub struct Api {
    pub url: String,
    /// Trusts the server, and sends the administrator's token.
    pub client: Client,
}

impl Api {
    pub(super) fn new(url: String, certificate: &str, token: &str) -> Self {
        let headers = HeaderMap::from_iter([(AUTHORIZATION, format!("Bearer {token}").parse().unwrap())]);
        let certificate = Certificate::from_pem(certificate.as_bytes()).unwrap();
        Self { url, client: net::client().tls_certs_only([certificate]).default_headers(headers).build().unwrap() }
    }

    /// Whether a GET of `path` succeeds, which it does not while the server is down.
    pub fn has(&self, path: &str) -> bool {
        block_on(self.exchange(Method::GET, path, None)).is_ok_and(|(status, _)| status.is_success())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.expect(Method::GET, path, None)
    }

    #[track_caller]
    pub fn list(&self, path: &str) -> Vec<Value> {
        serde_json::from_value(self.get(path)["items"].take()).unwrap()
    }

    #[track_caller]
    pub fn create(&self, object: &Value) -> Value {
        self.expect(Method::POST, &collection(object), Some(object))
    }

    /// Creates `objects` as fast as the server takes them, in about the order given.
    pub fn create_all(&self, objects: &[Value]) {
        let create = async |object| {
            let (status, answer) = self.exchange(Method::POST, &collection(object), Some(object)).await.unwrap();
            assert!(status.is_success(), "cannot create {object}: {answer}");
        };
        block_on(stream::iter(objects).for_each_concurrent(CONCURRENT_WRITES, create));
    }

    /// Applies a JSON merge patch.
    #[track_caller]
    pub fn patch(&self, path: &str, patch: &Value) -> Value {
        self.expect(Method::PATCH, path, Some(patch))
    }

    /// Deletes with no grace period. There is no kubelet to end one.
    #[track_caller]
    pub fn delete(&self, path: &str) {
        self.expect(Method::DELETE, &format!("{path}?gracePeriodSeconds=0"), None);
    }

    /// Any request, with any outcome. An answer that is not JSON comes as a string.
    #[track_caller]
    pub fn send(&self, method: Method, path: &str, body: Option<&Value>) -> (StatusCode, Value) {
        let (status, text) = block_on(self.exchange(method, path, body)).expect("the API server answers");
        (status, serde_json::from_str(&text).unwrap_or(Value::String(text)))
    }

    #[track_caller]
    fn expect(&self, method: Method, path: &str, body: Option<&Value>) -> Value {
        let (status, answer) = self.send(method.clone(), path, body);
        assert!(status.is_success(), "{method} {path}: {answer}");
        answer
    }

    async fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> reqwest::Result<(StatusCode, String)> {
        let media = if method == Method::PATCH { "application/merge-patch+json" } else { "application/json" };
        let request = self.client.request(method, format!("{}{path}", self.url)).header(CONTENT_TYPE, media);
        net::exchange(request.body(body.map(Value::to_string).unwrap_or_default())).await
    }
}

/// Where `object` is created. One of a namespaced kind must name its namespace.
fn collection(object: &Value) -> String {
    let version = object["apiVersion"].as_str().expect("an object has an apiVersion");
    let root = if version.contains('/') { "apis" } else { "api" };
    let scope = object["metadata"]["namespace"].as_str().map(|name| format!("namespaces/{name}/")).unwrap_or_default();
    let kind = object["kind"].as_str().expect("an object has a kind").to_lowercase();
    let plural = match kind.strip_suffix('y') {
        Some(stem) => format!("{stem}ies"),
        None if kind.ends_with('s') => format!("{kind}es"),
        None => format!("{kind}s"),
    };
    format!("/{root}/{version}/{scope}{plural}")
}
