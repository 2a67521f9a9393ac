//! A seeded history, as a file and behind a stand-in for the query API, where it repeats for ever.

use std::{
    f32::consts::TAU,
    io::{self, BufWriter, Write},
    sync::Arc,
};

use axum::{Router, extract::Query, routing::get};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use tokio::net::TcpListener;

pub const STEPS: usize = 14 * 288;
pub const END: usize = 1_735_689_600;
const WINDOW: usize = 300;
const START: usize = END - (STEPS - 1) * WINDOW;

/// Workloads burst in teams of five, in namespaces of fifty, on top of a daily tide.
const TEAM: usize = 5;
pub const NAMESPACE: usize = 50;

#[derive(Clone)]
pub struct History {
    rows: Arc<[Vec<f32>]>,
    /// How many pods of each workload the query API shows.
    pub replicas: usize,
}

#[derive(Deserialize)]
struct Moment {
    query: String,
}

#[derive(Deserialize)]
struct Slice {
    query: String,
    start: usize,
    end: usize,
    step: usize,
}

impl History {
    pub fn new(series: usize) -> Self {
        let mut own = ChaCha8Rng::seed_from_u64(u64::MAX);
        let row = |index: usize| {
            let mut team = ChaCha8Rng::seed_from_u64((index / TEAM) as u64);
            let cores = |step: usize| {
                let burst = if team.random_bool(0.05) { 1.0 } else { 0.0 };
                0.2 + 0.1 * (TAU * step as f32 / 288.0).sin() + burst + 0.3 * own.random::<f32>()
            };
            (0..STEPS).map(cores).collect()
        };
        Self { rows: (0..series).map(row).collect(), replicas: 1 }
    }

    pub fn write_csv(&self, file: impl Write) -> io::Result<()> {
        let mut file = BufWriter::new(file);
        write!(file, "timestamp")?;
        (0..self.rows.len()).try_for_each(|index| write!(file, ",n{}/w{index}", index / NAMESPACE))?;
        for step in 0..STEPS {
            write!(file, "\n{}", START + step * WINDOW)?;
            self.rows.iter().try_for_each(|row| write!(file, ",{:.3}", row[step]))?;
        }
        file.flush()
    }

    /// Serves it on loopback until the runtime ends, and returns the URL.
    pub async fn serve(self) -> io::Result<String> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}", listener.local_addr()?);
        let history = self.clone();
        let routes = Router::new()
            .route("/api/v1/query", get(async move |Query(Moment { query })| reply(&history.memory(&query))))
            .route("/api/v1/query_range", get(async move |Query(slice)| reply(&self.matrix(&slice))));
        tokio::spawn(axum::serve(listener, routes).into_future());
        Ok(url)
    }

    /// The rows of the namespaces that `query` names.
    fn asked(&self, query: &str) -> impl Iterator<Item = (usize, &Vec<f32>)> {
        let named = query.split(r#"namespace=~""#).nth(1).and_then(|rest| rest.split('"').next());
        let is_asked =
            move |index: usize| named.is_none_or(|it| it.split('|').any(|it| it == format!("n{}", index / NAMESPACE)));
        self.rows.iter().enumerate().filter(move |(index, _)| is_asked(*index))
    }

    fn memory(&self, query: &str) -> String {
        let pods = self.asked(query).filter(|_| query.contains("working_set")).flat_map(|(index, _)| {
            (0..self.replicas)
                .map(move |replica| format!(r#"{{"metric":{},"value":[{END},"3e8"]}}"#, labels(index, replica)))
        });
        pods.collect::<Vec<_>>().join(",")
    }

    fn matrix(&self, slice: &Slice) -> String {
        let series = self.asked(&slice.query).flat_map(|(index, row)| {
            let mut total = 0.0;
            let point = |time: usize| {
                let cores = f64::from(row[time.saturating_sub(START) / WINDOW % STEPS]);
                total += cores * slice.step as f64;
                format!(r#"[{time},"{}"]"#, if !slice.query.starts_with("last_over_time") { cores } else { total })
            };
            let values = Vec::from_iter((slice.start..=slice.end).step_by(slice.step).map(point)).join(",");
            (0..self.replicas)
                .map(move |replica| format!(r#"{{"metric":{},"values":[{values}]}}"#, labels(index, replica)))
        });
        series.collect::<Vec<_>>().join(",")
    }
}

fn labels(index: usize, replica: usize) -> String {
    format!(r#"{{"namespace":"n{}","pod":"w{index}-{replica}","container":"main"}}"#, index / NAMESPACE)
}

fn reply(series: &str) -> String {
    format!(r#"{{"status":"success","data":{{"result":[{series}]}}}}"#)
}
