//! The Helm chart and the plain manifests on a real API server.

mod admission;
mod certificates;
mod kubelet;
mod lifecycle;
mod monitoring;
mod release;
mod rendering;
