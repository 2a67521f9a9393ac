//! The connection to an API server.

use std::path::Path;

use anyhow::Context;
use kube::{
    Config,
    config::{KubeConfigOptions, Kubeconfig},
};

/// Chooses the cryptography for every HTTP client and server in the process.
pub fn install_tls() {
    // This fails only if a provider is already installed, which is as good.
    #[allow(deprecated, reason = "ring is what kube uses, and builds with nothing but a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();
}

/// The cluster that `kubeconfig` names, or else the one that kubectl would use, or else the one that this pod is in.
pub async fn config(kubeconfig: Option<&Path>) -> anyhow::Result<Config> {
    let mut config = load(kubeconfig).await?;
    // Like kubectl, take HTTPS_PROXY=proxy:3128 to mean HTTP.
    if let Some(proxy) = config.proxy_url.as_mut().filter(|proxy| proxy.scheme().is_none()) {
        *proxy = format!("http://{proxy}").parse().context("the proxy's address is not a URL; check HTTPS_PROXY")?;
    }
    Ok(config)
}

async fn load(kubeconfig: Option<&Path>) -> anyhow::Result<Config> {
    let Some(path) = kubeconfig else {
        // kube's message already holds its causes.
        let inferred = Config::infer().await.map_err(|error| anyhow::anyhow!("{error}"));
        return inferred.context("found no cluster; pass --kubeconfig, or run inside one");
    };
    let read =
        async { Config::from_custom_kubeconfig(Kubeconfig::read_from(path)?, &KubeConfigOptions::default()).await };
    read.await.with_context(|| format!("cannot use the kubeconfig {}", path.display()))
}

/// A failure of the connection, by its root cause.
pub fn describe(error: impl Into<anyhow::Error>) -> String {
    format!("cannot reach the API server: {}", error.into().root_cause())
}

/// What the API server said, or else the root cause.
pub fn plain(error: kube::Error) -> anyhow::Error {
    match error {
        kube::Error::Api(status) => anyhow::anyhow!(status.message),
        error => anyhow::anyhow!(anyhow::Error::from(error).root_cause().to_string()),
    }
}
