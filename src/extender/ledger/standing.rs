//! The life of one node's reserve.
//!
//! ```text
//!          create            shown                  the kubelet has it          resize
//! Absent ─────────▶ Creating ─────▶ AwaitingKubelet ──────────────────▶ Settled ───────▶ Resizing
//!    ▲                                     ▲                               │                │
//!    │         gone                        └───────────── shown ───────────┼────────────────┘
//!    └───────────────────── Leaving ◀───────────── deleted ────────────────┘
//! ```

use std::time::Instant;

use crate::engine::Millicores;
use crate::k8s::{Reserve, reserve::FIRST_REQUEST};

/// Where a node's reserve is in its life.
#[derive(Clone, Debug, Default)]
pub enum Standing {
    /// The node has none.
    #[default]
    Absent,
    /// It was asked for at this time, and the watch has yet to show it.
    Creating(Instant),
    /// The kubelet has yet to take it on, or to answer its last resize.
    AwaitingKubelet(Reserve),
    /// It may be resized.
    Settled(Reserve),
    /// A resize to at most this much was sent, and the watch has shown no change since.
    Resizing(Reserve, Millicores),
    /// It is shutting down, and holds its name until it is gone.
    Leaving(Reserve),
}

impl Standing {
    /// The pod, once the watch has shown it.
    pub fn pod(&self) -> Option<&Reserve> {
        match self {
            Self::Absent | Self::Creating(_) => None,
            Self::AwaitingKubelet(pod) | Self::Settled(pod) | Self::Resizing(pod, _) | Self::Leaving(pod) => Some(pod),
        }
    }

    /// The request that a write in flight may yet give it.
    pub fn in_flight(&self) -> Option<Millicores> {
        match self {
            Self::Creating(_) => Some(FIRST_REQUEST),
            Self::Resizing(_, cpu) => Some(*cpu),
            _ => None,
        }
    }

    /// The most CPU that the kubelet may be counting for it.
    pub fn cpu(&self) -> Millicores {
        self.pod().map(|pod| pod.counted).max(self.in_flight()).unwrap_or(0)
    }

    pub(super) fn version(&self) -> Option<u64> {
        self.pod().map(|pod| pod.version)
    }

    /// The watch shows `pod`.
    pub(super) fn shown(&self, pod: Reserve, is_terminating: bool) -> Self {
        match self {
            // A resize names the version that it is meant for. At any other, it has either landed or never will.
            Self::Resizing(before, cpu) if before.version == pod.version => Self::Resizing(pod, *cpu),
            _ if is_terminating => Self::Leaving(pod),
            _ if pod.can_be_resized => Self::Settled(pod),
            _ => Self::AwaitingKubelet(pod),
        }
    }

    /// A write was sent that makes it, or resizes it to `cpu`.
    pub(super) fn sent(&self, cpu: Millicores, now: Instant) -> Self {
        let largest = self.in_flight().map_or(cpu, |earlier| earlier.max(cpu));
        self.pod().map_or(Self::Creating(now), |pod| Self::Resizing(pod.clone(), largest))
    }

    /// The write for `cpu` surely had no effect.
    pub(super) fn refused(&self, cpu: Millicores) -> Self {
        match self {
            Self::Creating(_) if cpu == FIRST_REQUEST => Self::Absent,
            Self::Resizing(pod, sent) if *sent == cpu => Self::Settled(pod.clone()),
            other => other.clone(),
        }
    }
}
