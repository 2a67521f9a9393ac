//! Why anything is held back, as conditions on the UsageProfile.

use std::fmt;

use super::{Anchor, Coverage, Decision, Mode, Seen};
use crate::k8s::{Condition, Doubt, Kept, MoveState, Oversize, Resource, sizing, usage_profile::NAMESPACE_LABEL};

/// The reason of a condition that is false.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    NotLabelled,
    Observe,
    HandWritten,
    NoPrometheus,
    PrometheusUnusable,
    NoReadings,
    TooLittleHistory,
    ReadingsMissing,
    Overloaded,
    NodeWasFull,
    Throttled,
    NewVersion,
    Off,
    FarAboveRequest,
    MoveFailed,
    Kept(Kept),
    Anchor(Anchor),
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kept(kept) => write!(f, "{kept:?}"),
            Self::Anchor(Anchor::EmptyDir) => write!(f, "{:?}", Anchor::LocalData),
            Self::Anchor(anchor) => write!(f, "{anchor:?}"),
            other => write!(f, "{other:?}"),
        }
    }
}

/// An obstacle and its message, if there is one.
type Objection = Option<(Obstacle, String)>;

/// A condition that is as it was among the `last` keeps its time.
pub(super) fn of(decision: &Decision, last: &[Condition], seen: &Seen<'_>) -> Vec<Condition> {
    let applied = if decision.status.is_hand_written { hand_written() } else { against_the_label(decision, seen) };
    let refused = || {
        let would_be_changed = decision.status.gives(Resource::Cpu) || decision.next.is_none();
        let refusal = decision.status.trial.refusal.as_ref().filter(|_| would_be_changed)?;
        let message = Kept::Refused.explained("Its pods are made as they are written");
        because(Obstacle::Kept(Kept::Refused), format!("{message} Admission says: {refusal}"))
    };
    let conditions = [
        ("Current", "The profile follows the workload's usage.", against_current(decision, seen)),
        ("Applied", "Its pods get the profile, and new ones are placed by burstpack.", refused().or(applied)),
        (
            "RequestLowered",
            "New pods request no more than their mean CPU.",
            refused().or_else(|| against_lowering(decision, seen)),
        ),
        ("Movable", "Its pods may be moved, unless moves are switched off.", against_moving(decision, seen)),
        (
            "MemorySized",
            &format!("New pods request their highest memory usage, and {}% more.", sizing::MEMORY_MARGIN_PERCENT),
            memory_shortfall(decision, seen).or_else(|| against_sizing_memory(decision, seen)),
        ),
    ];
    let condition = |(kind, all_is_well, objection): (&str, &str, Objection)| {
        let status = if objection.is_none() { "True" } else { "False" };
        let (reason, message) = objection
            .map_or_else(|| (kind.to_owned(), all_is_well.to_owned()), |(it, message)| (it.to_string(), message));
        let unchanged = last.iter().find(|last| last.r#type == kind && last.status == status);
        let last_transition_time = unchanged.map_or(seen.now, |last| last.last_transition_time);
        Condition { r#type: kind.to_owned(), status: status.to_owned(), reason, message, last_transition_time }
    };
    conditions.map(condition).into()
}

fn because(obstacle: Obstacle, message: impl Into<String>) -> Objection {
    Some((obstacle, message.into()))
}

fn against_current(decision: &Decision, seen: &Seen<'_>) -> Objection {
    let (status, belief) = (&decision.status, &decision.status.belief);
    let (obstacle, message) = match status.history.as_ref().and_then(|history| history.held_by) {
        _ if seen.mode.is_none() || !seen.install.has_prometheus => return without_profile(decision, seen),
        _ if seen.usage.coverage == Coverage::Unusable => {
            (Obstacle::PrometheusUnusable, "Prometheus is down, stale or partial, so the profile stays as it is.")
        }
        _ if status.lacks_readings && status.levels.is_some() => (
            Obstacle::ReadingsMissing,
            "Prometheus has no recent usage for some of its pods, so the profile stays, and none is shrunk or moved.",
        ),
        _ if belief.floor.is_some() => (
            Obstacle::Overloaded,
            "Its pods outgrew the profile on an overloaded node, so the profile is raised for a while.",
        ),
        _ if belief.is_raised() => (
            Obstacle::Overloaded,
            "A pod outgrew the profile on an overloaded node, so that pod's profile is raised for a while.",
        ),
        _ if seen.usage.is_history_unread => {
            (Obstacle::PrometheusUnusable, "Its history could not be read, so only an overload changes the profile.")
        }
        _ if status.levels.is_none() => return without_profile(decision, seen),
        _ if belief.doubted_until.is_some() => {
            (Obstacle::NodeWasFull, "A full node may have held its usage down, so the profile may rise but not fall.")
        }
        Some(Doubt::Throttled) => {
            (Obstacle::Throttled, "A CPU limit hides part of its demand, so the profile may rise but not fall.")
        }
        Some(Doubt::ReadingsMissing) => (
            Obstacle::ReadingsMissing,
            "Some of its usage is missing from Prometheus, so the profile may rise but not fall.",
        ),
        None if seen.pods.iter().any(|pod| status.has_margin(&pod.versions)) => {
            (Obstacle::NewVersion, "A new version has a higher profile, until it has six hours of history.")
        }
        None => return None,
    };
    because(obstacle, message)
}

fn hand_written() -> Objection {
    because(Obstacle::HandWritten, "Its pods have a profile of their own, which wins.")
}

fn not_labelled() -> Objection {
    because(Obstacle::NotLabelled, format!("Its namespace has no label {NAMESPACE_LABEL}."))
}

fn without_profile(Decision { status, .. }: &Decision, seen: &Seen<'_>) -> Objection {
    match seen.mode {
        _ if status.is_hand_written => hand_written(),
        None => not_labelled(),
        _ if !seen.install.has_prometheus => {
            because(Obstacle::NoPrometheus, "No profile is learnt, unless you set controller.prometheus.url.")
        }
        _ if status.lacks_readings => because(
            Obstacle::NoReadings,
            "Prometheus has no CPU usage for its pods, as on Windows nodes, so they stay as they are written.",
        ),
        _ => because(
            Obstacle::TooLittleHistory,
            "Prometheus has under six hours of its usage, so its pods stay as they are written.",
        ),
    }
}

fn against_the_label(decision: &Decision, seen: &Seen<'_>) -> Objection {
    let status = &decision.status;
    if let Some(part) = decision.system {
        let cause = part.cause("the controller's --include-namespace");
        because(Obstacle::Kept(Kept::System), format!("It is left alone, because {cause}."))
    } else if let Some(kept) = decision.left_alone {
        let busiest =
            status.history.as_ref().and_then(|it| it.busiest_pod.as_ref()).filter(|_| kept == Kept::UnlikePods);
        let detail = busiest.map(|pod| format!(" The pod {pod} mostly uses far more CPU than the others."));
        because(Obstacle::Kept(kept), kept.explained("It is left alone") + &detail.unwrap_or_default())
    } else if status.levels.is_none() {
        without_profile(decision, seen)
    } else if status.oversize == Some(Oversize::All) || seen.pods.iter().any(|pod| status.is_oversize(&pod.versions)) {
        because(Obstacle::Kept(Kept::TooLarge), Kept::TooLarge.explained("Its pods stay as they are written"))
    } else if seen.mode == Some(Mode::Observe) {
        because(Obstacle::Observe, "Its namespace is only observed, so no pod is changed.")
    } else {
        None
    }
}

fn against_lowering(decision: &Decision, seen: &Seen<'_>) -> Objection {
    if decision.status.is_hand_written {
        return decision
            .kept(Resource::Cpu)
            .and_then(|_| explanation(decision, Resource::Cpu, seen).or_else(hand_written));
    }
    against_sizing(decision, Resource::Cpu, seen)
}

fn against_sizing_memory(decision: &Decision, seen: &Seen<'_>) -> Objection {
    match &decision.status.memory {
        _ if !seen.install.sizes_memory => {
            because(Obstacle::Off, "Memory requests stay as they are, unless you set controller.sizeMemory.")
        }
        None => not_labelled(),
        Some(memory) if memory.record.peaks.is_empty() && decision.status.levels.is_some() => {
            because(Obstacle::NoReadings, "Prometheus has no container_memory_working_set_bytes for it.")
        }
        _ => against_sizing(decision, Resource::Memory, seen),
    }
}

fn memory_shortfall(decision: &Decision, seen: &Seen<'_>) -> Objection {
    let (pod, peaks) = (&seen.newest()?.written, &decision.status.memory.as_ref()?.record.peaks);
    let request = pod.memory.written_total();
    let [used, request] = [sizing::far_above(pod, peaks, request)?, request].map(|it| Resource::Memory.format(it));
    let risk = format!(
        "A pod uses up to {used} and requests {request}, so a node that holds more pods may have to evict some."
    );
    because(Obstacle::FarAboveRequest, format!("{risk} Raise the written request, since burstpack never does."))
}

/// What would keep the request even under `apply` comes before the label, so that `observe` shows it.
fn against_sizing(decision: &Decision, resource: Resource, seen: &Seen<'_>) -> Objection {
    let explained = explanation(decision, resource, seen).filter(|_| decision.left_alone.is_none());
    explained.or_else(|| against_the_label(decision, seen))
}

fn explanation(decision: &Decision, resource: Resource, seen: &Seen<'_>) -> Objection {
    // The label's condition explains the first two, and the others are no obstacle.
    let kept = decision.kept(resource)?;
    if matches!(kept, Kept::NoProfile | Kept::TooLarge | Kept::AlreadyLow | Kept::NotAsked) {
        return None;
    }
    let name = if resource == Resource::Cpu { "CPU" } else { "memory" };
    let mut message = kept.explained(&format!("The {name} request stays as it is written"));
    if let Some(scaler) = decision.keepers[resource as usize].as_ref().filter(|scaler| kept == scaler.kind.into()) {
        let name = &scaler.name;
        message += &match scaler.gone_since {
            None => format!(" The autoscaler is {name}."),
            Some(_) => format!(
                " The autoscaler {name} was deleted, but may come back, as after a pause. It is forgotten after two weeks, \
                 or when you delete this UsageProfile."
            ),
        };
    }
    if seen.pods.iter().any(|pod| pod.written.requests(resource).is_resized()) {
        message += " Some pods were lowered earlier, and stay so until they are resized or replaced.";
    }
    because(Obstacle::Kept(kept), message)
}

fn against_moving(Decision { status, .. }: &Decision, seen: &Seen<'_>) -> Objection {
    if seen.mode.is_none() {
        return not_labelled();
    }
    if let Some(past) =
        status.moves.iter().find(|past| matches!(past.state(), MoveState::Failed | MoveState::Recovered))
    {
        let rest = "No pod of any workload is moved until all its replicas are ready, and none of its own for a day.";
        let message = format!("The pod {} was evicted, and was not replaced as planned. {rest}", past.pod);
        return because(Obstacle::MoveFailed, message);
    }
    let holds = |anchor: &Anchor| *anchor != Anchor::EmptyDir || !seen.install.moves_empty_dirs;
    let anchor = seen.pods.iter().find_map(|pod| pod.anchor.filter(holds))?;
    because(Obstacle::Anchor(anchor), anchor.explanation())
}
