//! The serving certificate, kept in step with its files.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use axum_server::tls_rustls::RustlsConfig;

/// The kubelet renews a mounted Secret by swapping a symbolic link, which polling cannot miss.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

/// A certificate chain and its key, from PEM files.
pub struct Certificate {
    chain: PathBuf,
    key: PathBuf,
    in_use: [Vec<u8>; 2],
    config: RustlsConfig,
}

impl Certificate {
    /// Reads the files, and checks that the key is the certificate's.
    pub async fn load(chain: PathBuf, key: PathBuf) -> anyhow::Result<Self> {
        let in_use = [read(&chain)?, read(&key)?];
        let config = parse(in_use.clone(), &chain, &key).await?;
        Ok(Self { chain, key, in_use, config })
    }

    /// A handle that always serves the latest good certificate.
    pub fn config(&self) -> RustlsConfig {
        self.config.clone()
    }

    /// Reloads the files whenever they change. While they are missing or half written, the last good pair serves.
    pub async fn follow(mut self) {
        let mut reported = None;
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            let problem = self.reload().await.err().map(|error| format!("{error:#}"));
            if let Some(error) = problem.as_ref().filter(|_| problem != reported) {
                tracing::warn!(error, "keeping the last certificate");
            }
            reported = problem;
        }
    }

    async fn reload(&mut self) -> anyhow::Result<()> {
        let found = [read(&self.chain)?, read(&self.key)?];
        if found != self.in_use {
            self.config.reload_from_config(parse(found.clone(), &self.chain, &self.key).await?.get_inner());
            self.in_use = found;
            tracing::info!("reloaded the certificate");
        }
        Ok(())
    }
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

async fn parse([chain_pem, key_pem]: [Vec<u8>; 2], chain: &Path, key: &Path) -> anyhow::Result<RustlsConfig> {
    RustlsConfig::from_pem(chain_pem, key_pem)
        .await
        .with_context(|| format!("{} and {} must be a certificate and its key, in PEM", chain.display(), key.display()))
}
