//! How far a namespace's LimitRanges let a CPU request be lowered. The API server checks them after every webhook.

use std::time::Duration;

use anyhow::Context;
use k8s_openapi::{
    api::core::v1::{LimitRange, LimitRangeItem},
    apimachinery::pkg::api::resource,
};
use kube::{Api, Client, api::ListParams};

use crate::{engine::risk::Millicores, k8s::Quantity};

/// Well within the five seconds that the API server gives the webhook.
const PATIENCE: Duration = Duration::from_secs(2);

/// The strictest rules of a namespace.
#[derive(Clone, Copy, Debug, Default)]
pub struct LimitRanges {
    pub container: Rule,
    pub pod: Rule,
}

/// What a request must meet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rule {
    pub min: Millicores,
    /// The most that the limit may be, in thousandths of the request.
    pub max_ratio: Option<u32>,
}

impl LimitRanges {
    /// Reads them from the API server's cache.
    pub async fn of(client: &Client, namespace: &str) -> anyhow::Result<Self> {
        let (api, params) =
            (Api::<LimitRange>::namespaced(client.clone(), namespace), ListParams::default().match_any());
        let listed = tokio::time::timeout(PATIENCE, api.list(&params))
            .await
            .context("the API server did not answer in time")??;
        let mut ranges = Self::default();
        for item in listed.into_iter().filter_map(|range| range.spec).flat_map(|spec| spec.limits) {
            match item.type_.as_str() {
                "Container" => ranges.container.tighten(&item)?,
                "Pod" => ranges.pod.tighten(&item)?,
                _ => {}
            }
        }
        Ok(ranges)
    }
}

impl Rule {
    /// The least request that may stand beside this `limit`.
    pub fn least_request(self, limit: Millicores) -> Millicores {
        let by_ratio = self.max_ratio.map_or(0, |ratio| {
            let request = (u64::from(limit) * 1000).div_ceil(ratio.max(1000).into()) as Millicores;
            // The API server divides in floating point, which can put an exact ratio just over.
            request.saturating_add((f64::from(limit) / f64::from(request) * 1000.0 > f64::from(ratio)).into())
        });
        self.min.max(by_ratio)
    }

    fn tighten(&mut self, item: &LimitRangeItem) -> anyhow::Result<()> {
        let thousandths = |amount: Option<&resource::Quantity>| {
            amount.map(|amount| amount.0.parse().map(Quantity::millicores)).transpose()
        };
        let min = thousandths(item.min.as_ref().and_then(|amounts| amounts.get("cpu")))?;
        let ratio = thousandths(item.max_limit_request_ratio.as_ref().and_then(|amounts| amounts.get("cpu")))?;
        *self = Self { min: self.min.max(min.unwrap_or(0)), max_ratio: self.max_ratio.into_iter().chain(ratio).min() };
        Ok(())
    }
}
