//! Why anything is held back, as conditions on the UsageProfile.

use super::Seen;
use crate::controller::cluster::Mode;
use crate::k8s::{Condition, Doubt, Kept, MoveState, Oversize, Status};

/// A reason and its message, if the condition is false.
type Obstacle = Option<(String, String)>;

pub(super) fn of(status: &Status, seen: &Seen<'_>) -> Vec<Condition> {
    let conditions = [
        ("Current", "The profile follows the workload's usage.", against_current(status, seen)),
        ("Applied", "Its pods get the profile, and new ones are placed by burstpack.", against_applying(status, seen)),
        ("RequestLowered", "New pods request no more than their mean CPU.", against_lowering(status, seen)),
        ("Movable", "Its pods may be moved, if moves are switched on.", against_moving(status, seen)),
    ];
    let condition = |(kind, all_is_well, obstacle): (&str, &str, Obstacle)| {
        let is_true = if obstacle.is_none() { "True" } else { "False" };
        let (reason, message) = obstacle.unwrap_or_else(|| (kind.to_owned(), all_is_well.to_owned()));
        let unchanged = status.conditions.iter().find(|last| last.r#type == kind && last.status == is_true);
        let last_transition_time = unchanged.map_or(seen.now, |last| last.last_transition_time);
        Condition { r#type: kind.to_owned(), status: is_true.to_owned(), reason, message, last_transition_time }
    };
    conditions.into_iter().map(condition).collect()
}

fn because(reason: &str, message: impl Into<String>) -> Obstacle {
    Some((reason.to_owned(), message.into()))
}

fn against_current(status: &Status, seen: &Seen<'_>) -> Obstacle {
    match status.history.as_ref().and_then(|history| history.held_by) {
        _ if seen.problem.is_some() => {
            because("PrometheusUnusable", "Prometheus is down, stale or partial, so the profile stays as it is.")
        }
        _ if status.levels.is_none() => too_little_history(),
        _ if status.floor.is_some() => because(
            "Overloaded",
            "Its pods outgrew the profile on an overloaded node, so the profile is raised for a while.",
        ),
        _ if !status.pod_floors.is_empty() => because(
            "Overloaded",
            "A pod outgrew the profile on an overloaded node, so that pod's profile is raised for a while.",
        ),
        _ if status.doubted_until.is_some() => {
            because("NodeWasFull", "A full node may have held its usage down, so the profile may rise but not fall.")
        }
        Some(Doubt::Throttled) => {
            because("Throttled", "A CPU limit hides part of its demand, so the profile may rise but not fall.")
        }
        Some(Doubt::ReadingsMissing) => because(
            "ReadingsMissing",
            "Some of its usage is missing from Prometheus, so the profile may rise but not fall.",
        ),
        None => None,
    }
}

fn too_little_history() -> Obstacle {
    because("TooLittleHistory", "Prometheus has under six hours of its usage, so its pods stay as they are written.")
}

fn against_applying(status: &Status, seen: &Seen<'_>) -> Obstacle {
    if let Some(reason) = seen.system {
        because("System", format!("It is left alone, because {reason}."))
    } else if seen.pods.iter().any(|pod| pod.declared.has_own_profile) {
        because("HandWritten", "Its pods have a profile of their own, which wins.")
    } else if status.levels.is_none() {
        too_little_history()
    } else if status.oversize == Some(Oversize::All) || seen.pods.iter().any(|pod| status.is_oversize(&pod.versions)) {
        because("TooLarge", "No node that its pods may use could hold the profile, so they stay as they are written.")
    } else if seen.mode == Mode::Observe {
        because("Observe", "Its namespace is only observed, so no pod is changed.")
    } else {
        None
    }
}

/// The sizing rule's answer. What would keep the request even under `apply` comes first, so that `observe` shows it.
fn against_lowering(status: &Status, seen: &Seen<'_>) -> Obstacle {
    let last_versions = Vec::from_iter(status.versions.iter().map(|version| version.id.clone()));
    let of_pods = seen.pods.iter().filter_map(|pod| pod.sized(status, seen.rules).err());
    let kept = if seen.pods.is_empty() { status.kept(&last_versions) } else { of_pods.min() };
    let explained = kept.and_then(|kept| because(&format!("{kept:?}"), explanation(kept, seen)?));
    if kept.is_some_and(|kept| kept < Kept::NoProfile) {
        explained
    } else {
        against_applying(status, seen).or(explained)
    }
}

fn explanation(kept: Kept, seen: &Seen<'_>) -> Option<String> {
    let of_scaler = |remedy| {
        let restart = if seen.pods.iter().any(|pod| pod.declared.was_lowered_for_it()) {
            " Some pods were lowered before it was made, and stay so until they are replaced."
        } else {
            ""
        };
        seen.scaler.map(|scaler| format!("The {kept:?} {} {remedy}.{restart}", scaler.name))
    };
    let message = match kept {
        Kept::HorizontalPodAutoscaler => {
            return of_scaler(
                "scales by CPU utilisation, which is a share of the request. Give it an AverageValue target",
            );
        }
        Kept::VerticalPodAutoscaler => return of_scaler("sets the CPU request. Let it control only memory"),
        Kept::Guaranteed => "A lower request would take its pods out of the Guaranteed class.",
        Kept::DaemonSet => "No scheduler chooses the nodes of its pods.",
        Kept::OptedOut => "Its pods say burstpack.io/lower-requests: \"false\".",
        Kept::NewVersion => {
            "A new version keeps its request, and has a higher profile, until it has six hours of history."
        }
        Kept::LimitRange => "A LimitRange of its namespace allows no lower request. Lower its min, or raise its ratio.",
        // `Applied` explains the first, the second is no obstacle, and only the webhook meets the others.
        Kept::NoProfile | Kept::AlreadyLow | Kept::LimitRangesUnknown | Kept::NotAsked => return None,
    };
    Some(message.to_owned())
}

fn against_moving(status: &Status, seen: &Seen<'_>) -> Obstacle {
    if let Some(past) =
        status.moves.iter().find(|past| matches!(past.state(), MoveState::Failed | MoveState::Recovered))
    {
        let rest = "No pod of any workload is moved until all its replicas are ready, and none of its own for a day.";
        return because(
            "MoveFailed",
            format!("The pod {} was evicted, and was not replaced as planned. {rest}", past.pod),
        );
    }
    let anchor = seen.pods.iter().find_map(|pod| pod.anchor)?;
    because(&format!("{anchor:?}"), anchor.explanation())
}
