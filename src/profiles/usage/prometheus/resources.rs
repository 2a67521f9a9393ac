//! Pods' requests, limits and classes, as kube-state-metrics reports them.

use std::collections::BTreeMap;

use super::{containers, queries::FACT, reply::Series};
use crate::engine::Millicores;
use crate::profiles::usage::facts::{ContainerResources, PodResources};

pub(super) fn by_pod(series: &[Series]) -> BTreeMap<(&str, &str), PodResources> {
    let floors: Vec<_> = series.iter().filter(|series| series.labels.get(FACT) == "floor").collect();
    let resources = |((namespace, pod), series): (_, Vec<_>)| {
        let has_limit_range = floors.iter().any(|floor| floor.labels.namespace() == namespace);
        ((namespace, pod), PodResources { has_limit_range, ..of_pod(&series) })
    };
    containers::by_pod(series).into_iter().map(resources).collect()
}

fn of_pod(series: &[&Series]) -> PodResources {
    let amount = |fact, container, resource| {
        let is_it = |series: &&&Series| {
            (series.labels.get(FACT), series.labels.container(), series.labels.get("resource"))
                == (fact, container, resource)
        };
        series.iter().find(is_it)?.points().next().map(|(_, amount)| amount).filter(|amount| *amount > 0.0)
    };
    let amounts = series.iter().filter(|series| ["request", "limit"].contains(&series.labels.get(FACT)));
    let names = amounts.map(|series| series.labels.container());
    let container = |name| {
        let cpu = |fact| amount(fact, name, "cpu").map(|cores| (cores * 1000.0).round() as Millicores);
        (str::to_owned(name), ContainerResources { cpu_request: cpu("request"), cpu_limit: cpu("limit") })
    };
    let containers: BTreeMap<_, _> = names.clone().map(container).collect();
    let is_fixed = |(name, resource)| {
        amount("limit", name, resource).is_some_and(|limit| amount("request", name, resource) == Some(limit))
    };
    let is_guaranteed = match series.iter().map(|series| series.labels.get("qos_class")).find(|class| !class.is_empty())
    {
        Some(class) => class == "Guaranteed",
        None => !containers.is_empty() && names.flat_map(|name| [(name, "cpu"), (name, "memory")]).all(is_fixed),
    };
    PodResources { is_guaranteed, containers, has_limit_range: false }
}
