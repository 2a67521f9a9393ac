//! Errors that say what to change.

use jiff::Timestamp;
use reqwest::StatusCode;

use crate::profiles::TooLarge;

#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("{cause}; {fix}")]
    Unreachable { cause: String, fix: &'static str },
    #[error("it answered {status}{said}; {fix}")]
    Refused { status: StatusCode, said: String, fix: &'static str },
    #[error("its reply is not Prometheus's ({0}); give the URL that comes before /api/v1/query")]
    NotPrometheus(String),
    #[error("even a query for one step is too much for it ({cause}); take fewer namespaces with --namespace")]
    TooCostly { cause: String },
    #[error(
        "it has no CPU usage from {from} to {until}; check that it scrapes cAdvisor and keeps the pod and container \
         labels, and check --namespace, --label, --tenant and --end. The query was: {query}"
    )]
    Empty { query: String, from: Timestamp, until: Timestamp },
    #[error(
        "it holds several clusters, which differ in the label {label} ({values}); choose one with --label {label}=VALUE"
    )]
    SeveralClusters { label: String, values: String },
    #[error(transparent)]
    TooLarge(#[from] TooLarge),
}
