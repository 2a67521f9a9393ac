//! What this repository's own tests, benchmarks and fuzz targets reach for. It may change in any release.

pub use crate::{
    input::Source,
    k8s::{Pod, Quantity, annotations},
    ledger::{BindOutcome, BindRefusal, Kind, Ledger, Offer, PodRecord, Settings, SharedLedger, Totals},
    paper::{Dataset, Experiment, Family, Instance, Item, Method, Setting},
    plan::{cluster::read as read_cluster, items::read as read_items},
    policy::{Algorithm, Grouping, Host, Packing, Policy},
    report::table,
    risk::{Alpha, Appetite, Bin, BurstGroup, Level, Load, LoadId, Millicores, Profile, convolution, significant},
    server::protocol::{ExtenderArgs, FilterResult},
    usage::file::read as read_usage,
};
