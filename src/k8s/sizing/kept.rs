//! Why a request is kept, in the words that every command uses.

use serde::{Deserialize, Serialize};

/// Why a pod keeps a request that it was written with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub enum Kept {
    System,
    Unmanaged,
    OtherScheduler,
    VirtualNode,
    HoldsRoom,
    GangScheduled,
    Operator,
    UnlikePods,
    NoReserves,
    HorizontalPodAutoscaler,
    AwaitsConversion,
    VerticalPodAutoscaler,
    SetByAnother,
    Refused,
    ReadByPod,
    Guaranteed,
    DaemonSet,
    OptedOut,
    PodLevel,
    RunsToAnEnd,
    EqualsLimit,
    RanOutOfMemory,
    ChangedRequest,
    UnderAWeek,
    NoProfile,
    TooLarge,
    LimitRangesUnknown,
    LimitRange,
    AlreadyLow,
    /// A reason from a later release counts as this.
    #[serde(other)]
    NotAsked,
}

impl Kept {
    /// Whether the workload gets no profile either, and so stays with its own scheduler.
    pub fn leaves_alone(self) -> bool {
        use Kept::*;
        matches!(
            self,
            System | Unmanaged | OtherScheduler | VirtualNode | HoldsRoom | GangScheduled | Operator | UnlikePods
        )
    }

    /// Whether it holds for a pod with a profile of its own. The other reasons to leave a workload alone only limit what a
    /// namespace's label does.
    pub fn binds_own_profile(self) -> bool {
        matches!(self, Self::Unmanaged | Self::VirtualNode) || !self.leaves_alone()
    }

    /// The reason, to follow "because".
    pub fn cause(self) -> &'static str {
        match self {
            Self::System => "the workload belongs to the system",
            Self::Unmanaged => "the workload or its namespace says burstpack.io/managed: \"false\"",
            Self::OtherScheduler => "the pod template names another scheduler",
            Self::VirtualNode => "its pods may run on a virtual node, which has no shared room for bursts",
            Self::HoldsRoom => "the workload is a placeholder that holds room on purpose",
            Self::GangScheduled => "the pods must start together, which burstpack's scheduler does not see to",
            Self::Operator => "an operator makes the pods itself, and may replace one that is changed",
            Self::UnlikePods => "the workload's pods are too unlike each other to share a profile",
            Self::NoReserves => "reserves are off, so other schedulers could fill the room that bursts need",
            Self::HorizontalPodAutoscaler => "an HPA scales by utilisation, which is a share of the request",
            Self::AwaitsConversion => "the webhook has yet to convert the workload's HPA",
            Self::VerticalPodAutoscaler => "a VPA sets the request",
            Self::SetByAnother => "another controller or webhook sets the request",
            Self::Refused => "admission refuses a pod that burstpack has changed",
            Self::ReadByPod => "a container reads the request through the downward API",
            Self::Guaranteed => "a lower request would give up the Guaranteed class",
            Self::DaemonSet => "no scheduler chooses a daemon's node",
            Self::OptedOut => "the pod template says burstpack.io/lower-requests: \"false\"",
            Self::PodLevel => "the pod template has resources at the pod level",
            Self::RunsToAnEnd => "the pods run to an end, and the next run may need more than any before it",
            Self::EqualsLimit => "the request equals its limit",
            Self::RanOutOfMemory => "a pod was killed or evicted for memory in the last 14 days",
            Self::ChangedRequest => "the written request has changed, and has yet to have a week of history",
            Self::UnderAWeek => "there is less than a week of the workload's memory usage",
            Self::NoProfile => "the workload has no profile",
            Self::TooLarge => "no node that the workload may use could hold its profile",
            Self::LimitRangesUnknown => "the namespace's LimitRanges have yet to be read",
            Self::LimitRange => "a LimitRange allows no lower request",
            Self::AlreadyLow => "the request is no higher than the usage calls for",
            Self::NotAsked => "nothing has asked for a lower request",
        }
    }

    /// What would lift it, as a sentence.
    pub fn remedy(self) -> Option<&'static str> {
        Some(match self {
            Self::Unmanaged => "Remove that annotation, or the namespace's label.",
            Self::OptedOut => "Remove that annotation.",
            Self::VirtualNode => "If its pods need no such node, keep them off it with a taint or a node affinity.",
            Self::Operator => "If the operator accepts that, have it annotate its pods burstpack.io/managed: \"true\".",
            Self::NoReserves => "Set the chart's reserves.enabled or dedicatedPool.",
            Self::UnlikePods => "Give each kind of pod a profile by annotations.",
            Self::HorizontalPodAutoscaler => "Set controller.convertHpas, or give the HPA an AverageValue target.",
            Self::VerticalPodAutoscaler => "Take the resource out of the VPA's controlledResources.",
            Self::SetByAnother => "Exempt the workload from that controller.",
            Self::Refused => "Exempt the workload from that policy, or set burstpack.io/min-request to satisfy it.",
            Self::ReadByPod => "Give the container a fixed number, or let it read its limit.",
            Self::Guaranteed | Self::EqualsLimit => "Allow that with burstpack.io/lower-guaranteed: \"true\".",
            Self::TooLarge => "Add a larger node.",
            Self::LimitRange => "Lower the LimitRange's min, or raise its ratio.",
            _ => return None,
        })
    }

    /// The cause and the remedy, as sentences that begin with `lead`.
    pub fn explained(self, lead: &str) -> String {
        let remedy = self.remedy().map(|remedy| format!(" {remedy}")).unwrap_or_default();
        format!("{lead}, because {}.{remedy}", self.cause())
    }
}
