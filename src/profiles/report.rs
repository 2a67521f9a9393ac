//! What `fit` learnt, as a table or JSON.

use std::{collections::BTreeMap, fmt};

use jiff::Timestamp;
use serde::Serialize;

use crate::{
    engine::risk::{Millicores, cores},
    files::report::table,
    k8s::{
        Quantity,
        annotations::{BASE, BURST_GROUP, LEVELS, P, S, format_levels},
        sizing::Rules,
    },
    profiles::{
        learn::{History, Learned, Method},
        usage::{Kind, Usage, time::Seconds},
    },
};

#[derive(Serialize)]
pub struct Report<'a> {
    method: Method,
    window_seconds: u32,
    from: Timestamp,
    until: Timestamp,
    workloads: Vec<Row<'a>>,
}

#[derive(Serialize)]
struct Row<'a> {
    namespace: Option<&'a str>,
    name: &'a str,
    kind: Option<&'a Kind>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    owner_is_guessed: bool,
    replicas: usize,
    history: History,
    request_cores: f64,
    annotations: BTreeMap<&'static str, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    l1_distance_cores: Option<f64>,
    #[serde(skip)]
    learned: &'a Learned,
}

impl<'a> Report<'a> {
    pub fn new(usage: &Usage, method: Method, learned: &'a [Learned], rules: &Rules) -> Self {
        let row = |learned: &'a Learned| Row {
            namespace: Some(learned.id.namespace.as_str()).filter(|namespace| !namespace.is_empty()),
            name: &learned.id.name,
            kind: learned.id.kind.as_ref(),
            owner_is_guessed: learned.facts.is_guess,
            replicas: learned.replicas,
            history: learned.history,
            request_cores: cores(learned.request(rules)),
            annotations: annotations(learned).into_iter().filter_map(|(key, value)| Some((key, value?))).collect(),
            l1_distance_cores: learned.l1_distance,
            learned,
        };
        let (grid, workloads) = (usage.grid, learned.iter().map(row).collect());
        Self { method, window_seconds: grid.window, from: grid.start, until: grid.time(grid.steps), workloads }
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header: &[_] = match self.method {
            Method::Robust => &["WORKLOAD", "PODS", "REQUEST", "FLOOR", "P50", "P99", "PEAK", "BURST GROUP", "HISTORY"],
            Method::Bernoulli => &["WORKLOAD", "PODS", "REQUEST", "P", "S", "L1 DISTANCE", "HISTORY"],
        };
        writeln!(f, "{}\n", table(header, self.workloads.iter().map(cells)))?;
        let window = Seconds(self.window_seconds.into());
        writeln!(f, "Cores a pod, averaged over {window}, from {:.0} to {:.0}.", self.from, self.until)?;
        writeln!(f, "For the annotations, add -o json or -o patch.")
    }
}

fn cells(Row { learned, request_cores, .. }: &Row<'_>) -> Vec<String> {
    let (profile, cpu) = (&learned.profile, |cpu: Millicores| format!("{:.3}", cores(cpu)));
    let mut cells = vec![learned.id.to_string(), learned.replicas.to_string(), format!("{request_cores:.3}")];
    match learned.l1_distance {
        Some(distance) => {
            let p = profile.levels().last().map_or(0.0, |burst| burst.probability);
            cells.extend([format!("{p:.4}"), cpu(profile.peak()), format!("{distance:.4}")]);
        }
        None => {
            cells.extend([profile.floor(), profile.quantile(0.5), profile.quantile(0.99), profile.peak()].map(cpu));
            cells.push(learned.burst_group.clone().unwrap_or_else(|| "-".to_owned()));
        }
    }
    let history = match learned.history {
        History::None | History::Short => "too little",
        History::Partial => "under a day",
        History::Enough => "enough",
    };
    cells.push(history.to_owned());
    cells
}

/// The annotations that give a pod this profile. Those without a value must be removed, or they would conflict.
pub fn annotations(learned: &Learned) -> BTreeMap<&'static str, Option<String>> {
    let burst = learned.profile.levels().last().filter(|_| learned.l1_distance.is_some());
    BTreeMap::from([
        (LEVELS, burst.is_none().then(|| format_levels(&learned.profile))),
        (P, burst.map(|burst| burst.probability.to_string())),
        (S, burst.map(|burst| Quantity::from_millicores(burst.cpu).to_string())),
        (BASE, None),
        (BURST_GROUP, learned.burst_group.clone()),
    ])
}
