//! Reading a running cluster. It only lists, and changes nothing.

use std::pin::pin;

use anyhow::{Context, anyhow};
use futures::TryStreamExt;
use k8s_openapi::api::apps::v1::{ReplicaSet, StatefulSet};
use k8s_openapi::api::core::v1::{LimitRange, Node, Pod};
use kube::api::{ApiResource, DynamicObject};
use kube::{Api, Client, Config};
use serde_json::{Map, Value};

use super::Listing;
use crate::k8s::Scaler;
use crate::k8s::client::{ApiError, pages};

impl Listing {
    /// Lists the nodes and pods of a running cluster, which the plan names by its `context`.
    pub async fn of_server(config: Config, context: Option<String>) -> anyhow::Result<Self> {
        let host = config.cluster_url.authority().map_or("", |it| it.host()).to_owned();
        eprintln!("reading nodes and pods from {host}");
        let (client, mut cluster) =
            (Client::try_from(config)?, Self { name: context.or(Some(host)), ..Self::default() });
        cluster.list(&client, ApiResource::erase::<Node>(&())).await.context("cannot list the nodes")?;
        cluster.list(&client, ApiResource::erase::<Pod>(&())).await.context("cannot list the pods")?;
        let others = [
            ApiResource::erase::<LimitRange>(&()),
            ApiResource::erase::<ReplicaSet>(&()),
            ApiResource::erase::<StatefulSet>(&()),
        ];
        for resource in others.into_iter().chain(Scaler::resources()) {
            let kind = resource.kind.clone();
            match cluster.list(&client, resource).await {
                Err(error) if !matches!(error.downcast_ref(), Some(ApiError::NotFound(_))) => {
                    let warning = format!("cannot list the {kind}s, so the plan assumes that there are none: {error}");
                    cluster.warnings.push(warning);
                }
                _ => cluster.tally.note_listed(&kind),
            }
        }
        Ok(cluster.of_workers())
    }

    async fn list(&mut self, client: &Client, resource: ApiResource) -> anyhow::Result<()> {
        let api = Api::<DynamicObject>::all_with(client.clone(), &resource);
        let mut pages = pin!(pages(api, None));
        while let Some(page) = pages.try_next().await? {
            for DynamicObject { metadata, data, .. } in page {
                let mut object: Map<String, Value> = serde_json::from_value(data)?;
                object.insert("metadata".into(), serde_json::to_value(metadata)?);
                object.insert("kind".into(), resource.kind.as_str().into());
                self.add(object).map_err(|problem| anyhow!(problem))?;
            }
        }
        Ok(())
    }
}
