//! The connection to an API server, and calls to it.

use std::{fmt::Debug, path::Path, time::Duration};

use anyhow::Context;
use futures::{Stream, stream};
use kube::api::ListParams;
use kube::config::{KubeConfigOptions, Kubeconfig, KubeconfigError};
use kube::{Api, Config};
use serde::de::DeserializeOwned;

/// The field selector for the pods that may yet run.
pub const UNFINISHED: &str = "status.phase!=Succeeded,status.phase!=Failed";

const CALL_TIMEOUT: Duration = Duration::from_secs(30);

/// A list is decoded a page at a time, so reading it needs little more memory than what is kept of it.
const PAGE_SIZE: u32 = 500;

/// Chooses the cryptography for every HTTP client and server in the process.
pub fn install_tls() {
    // This fails only if a provider is already installed, which is as good.
    #[allow(deprecated, reason = "ring is what kube uses, and builds with nothing but a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// The cluster that `kubeconfig` names, or else the one that kubectl would use, or else the one that this pod is in.
pub async fn config(kubeconfig: Option<&Path>) -> anyhow::Result<Config> {
    config_in(kubeconfig, None).await
}

/// The same, in another `context` than the current one.
pub async fn config_in(kubeconfig: Option<&Path>, context: Option<&str>) -> anyhow::Result<Config> {
    let mut config = load(kubeconfig, context).await?;
    // Like kubectl, take HTTPS_PROXY=proxy:3128 to mean HTTP.
    if let Some(proxy) = config.proxy_url.as_mut().filter(|proxy| proxy.scheme().is_none()) {
        *proxy = format!("http://{proxy}").parse().context("the proxy's address is not a URL; check HTTPS_PROXY")?;
    }
    Ok(config)
}

async fn load(kubeconfig: Option<&Path>, context: Option<&str>) -> anyhow::Result<Config> {
    if kubeconfig.is_none() && context.is_none() {
        // kube's message already holds its causes.
        let inferred = Config::infer().await.map_err(|error| anyhow::anyhow!("{error}"));
        return inferred.context("found no cluster; pass --kubeconfig, or run inside one");
    }
    let options = KubeConfigOptions { context: context.map(str::to_owned), ..KubeConfigOptions::default() };
    let read = async { Config::from_custom_kubeconfig(file(kubeconfig)?, &options).await };
    let path = kubeconfig.map(|path| format!(" {}", path.display())).unwrap_or_default();
    read.await.with_context(|| format!("cannot use the kubeconfig{path}"))
}

/// The context that is used unless another is named.
pub fn current_context(kubeconfig: Option<&Path>) -> Option<String> {
    file(kubeconfig).ok()?.current_context
}

fn file(kubeconfig: Option<&Path>) -> Result<Kubeconfig, KubeconfigError> {
    kubeconfig.map_or_else(Kubeconfig::read, Kubeconfig::read_from)
}

/// A failure of the connection, by its root cause.
pub fn describe(error: impl Into<anyhow::Error>) -> String {
    format!("cannot reach the API server: {}", error.into().root_cause())
}

/// A request to the API server that did not succeed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub enum ApiError {
    /// The object does not exist.
    NotFound(String),
    /// The object has changed or already exists, so the request had no effect.
    Conflict(String),
    /// The request has to wait, as for a disruption budget, and had no effect.
    Postponed(String),
    /// The request was turned down and had no effect.
    Refused(String),
    /// The request may or may not have had its effect.
    Unknown(String),
}

/// A call to the API server that gives up after a while.
pub async fn call<T>(call: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    call_within(CALL_TIMEOUT, call).await
}

/// [`call`], for a caller with this much `patience`.
pub async fn call_within<T>(patience: Duration, call: impl Future<Output = kube::Result<T>>) -> Result<T, ApiError> {
    let unanswered = |_| ApiError::Unknown(format!("the API server did not answer within {patience:?}"));
    tokio::time::timeout(patience, call).await.map_err(unanswered)?.map_err(|error| match error {
        kube::Error::Api(status) => match status.code {
            404 => ApiError::NotFound(status.message),
            409 => ApiError::Conflict(status.message),
            429 => ApiError::Postponed(status.message),
            400..=499 if status.code != 408 => ApiError::Refused(status.message),
            _ => ApiError::Unknown(status.message),
        },
        error => ApiError::Unknown(describe(error)),
    })
}

/// The request for the first page of the objects that `fields` select.
pub fn first_page(fields: Option<&str>) -> ListParams {
    ListParams { field_selector: fields.map(str::to_owned), ..ListParams::default() }.limit(PAGE_SIZE)
}

/// The request that follows `page`, whose answer had this `token`, unless that was the last.
pub fn next_page(page: ListParams, token: Option<String>) -> Option<ListParams> {
    Some(ListParams { continue_token: Some(token.filter(|token| !token.is_empty())?), ..page })
}

/// The objects that `fields` select, a page at a time.
pub fn pages<K: Clone + DeserializeOwned + Debug>(
    api: Api<K>,
    fields: Option<&str>,
) -> impl Stream<Item = Result<Vec<K>, ApiError>> + use<K> {
    stream::try_unfold((api, Some(first_page(fields))), |(api, page)| async move {
        let Some(page) = page else { return Ok(None) };
        let list = call(api.list(&page)).await?;
        Ok(Some((list.items, (api, next_page(page, list.metadata.continue_)))))
    })
}
