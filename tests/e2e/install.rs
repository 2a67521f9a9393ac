//! The Helm chart and the plain manifests on a real API server.

mod admission;
mod certificates;
mod failover;
mod kubelet;
mod lifecycle;
mod managed;
mod monitoring;
mod neighbours;
mod release;
mod rendering;
