//! Reading a running cluster. It only lists, and changes nothing.

use std::{path::Path, pin::pin};

use anyhow::{Context, anyhow};
use futures::TryStreamExt;
use k8s_openapi::api::core::v1::{LimitRange, Node, Pod};
use kube::api::{ApiResource, DynamicObject};
use kube::{Api, Client, Resource};
use serde_json::{Map, Value};

use super::Listing;
use crate::k8s::client::{self, pages};

impl Listing {
    /// Lists the nodes and pods of the cluster that `kubeconfig` names, or else of the one that kubectl would use.
    pub async fn of_server(kubeconfig: Option<&Path>) -> anyhow::Result<Self> {
        let config = client::config(kubeconfig).await?;
        eprintln!("reading nodes and pods from {}", config.cluster_url.authority().map_or("", |it| it.host()));
        let (client, mut cluster) = (Client::try_from(config)?, Self::default());
        cluster.list::<Node>(&client).await.context("cannot list the nodes")?;
        cluster.list::<Pod>(&client).await.context("cannot list the pods")?;
        if let Err(error) = cluster.list::<LimitRange>(&client).await {
            cluster
                .warnings
                .push(format!("cannot list the LimitRanges, so the plan assumes that there are none: {error}"));
        }
        Ok(cluster)
    }

    async fn list<K: Resource<DynamicType = ()>>(&mut self, client: &Client) -> anyhow::Result<()> {
        let api = Api::<DynamicObject>::all_with(client.clone(), &ApiResource::erase::<K>(&()));
        let mut pages = pin!(pages(api, None));
        while let Some(page) = pages.try_next().await? {
            for DynamicObject { metadata, data, .. } in page {
                let mut object: Map<String, Value> = serde_json::from_value(data)?;
                object.insert("metadata".into(), serde_json::to_value(metadata)?);
                object.insert("kind".into(), K::kind(&()).into());
                self.add(object).map_err(|problem| anyhow!(problem))?;
            }
        }
        Ok(())
    }
}
