//! What this repository's own tests, benchmarks and fuzz targets reach for. It may change in any release.

pub use crate::{
    engine::{
        demand::Demand,
        packing::Packing,
        policy::{Algorithm, Grouping, NodeState, Policy, Replica},
        risk::{
            Alpha, BurstGroup, Level, Load, LoadId, Millicores, Need, Profile, SharedCpu, convolution, significant,
        },
    },
    extender::{
        ledger::{BindOutcome, BindRefusal, Ledger, LedgerSettings, ObjectKind, Offer, PodRecord, Totals},
        reserves::{ReserveRounds, ReserveWrite},
        server::protocol::{ExtenderArgs, FilterResult},
    },
    files::{input::Source, report::table},
    k8s::{
        Node, Pod, Quantity, annotations,
        reserve::{Template, keeping_patch},
        sizing::Rules,
        usage_profile::UsageProfile,
    },
    profiles::usage::file::read as read_usage,
    studies::{
        paper::{Dataset, Experiment, Family, Instance, Item, Method, Setting},
        plan::{cluster::read_dump, items::read as read_items},
    },
};
