//! A workload's next status, from its last and from what is seen now. Pure.

mod conditions;
#[cfg(test)]
pub mod tests;

use std::sync::Arc;

use itertools::Itertools;
use jiff::{SignedDuration, Timestamp};

use super::cluster::{Mode, SeenPod};
use super::decide::{self, Belief, DAY, HOUR, Reading};
use super::evidence::Lesson;
use super::scalers::Scaler;
use crate::engine::{Alpha, Millicores, Profile};
use crate::k8s::annotations::{format_levels, parse_cpu, parse_levels};
use crate::k8s::usage_profile::NEW_VERSION_MARGIN;
use crate::k8s::{Doubt, Oversize, Quantity, Rules, Status, StoredFloor, StoredHistory, Version};
use crate::profiles::learn::{self, SHORT_SECONDS};

/// A history that has lost more than this share of its hours has a hole in it.
const MOST_HOURS_LOST: f64 = 0.2;

/// Usage this near a pod's limit may have been held down by it.
const AT_THE_LIMIT: f64 = 0.95;

pub struct Seen<'a> {
    pub mode: Mode,
    pub rules: Rules,
    pub pods: &'a [Arc<SeenPod>],
    pub lesson: Option<&'a Lesson>,
    /// Whether Prometheus counts many throttled periods for one of its pods.
    pub is_throttled: bool,
    /// Of each of its pods, if any node is overloaded.
    pub readings: Vec<Reading>,
    /// The CPU that daemons leave of the largest node which its pods may use, and the bound that holds there.
    pub room: (Millicores, Alpha),
    pub scaler: Option<&'a Scaler>,
    /// Why it is left alone, if it is part of the system.
    pub system: Option<&'static str>,
    /// Why Prometheus cannot be relied on.
    pub problem: Option<&'a str>,
    pub now: Timestamp,
}

pub fn next(last: Option<&Status>, seen: &Seen<'_>) -> Status {
    let mut status = last.cloned().unwrap_or_default();
    let mut belief = belief_of(&status);
    if seen.problem.is_none() {
        let is_news = |lesson: &&Lesson| status.history.as_ref().is_none_or(|history| history.until < lesson.until);
        if let Some(lesson) = seen.lesson.filter(is_news) {
            status.history = Some(take_in(lesson, &mut belief, status.history.as_ref(), seen));
        }
        if let Some(belief) = &mut belief {
            belief.expire(seen.now.as_second());
            belief.react(&seen.readings, seen.now.as_second());
            belief.pod_floors.retain(|uid, _| seen.pods.iter().any(|pod| pod.uid == *uid));
        }
    }
    status.versions = versions(&status, last.is_none(), seen);
    status.moves.retain(|past| {
        let was_in_vain = seen.pods.iter().any(|pod| past.came_back_as(&pod.uid, pod.node.as_deref()));
        past.is_unfinished() || was_in_vain || seen.now.duration_since(past.time).as_secs() < DAY
    });
    status.applies = seen.mode == Mode::Apply && seen.system.is_none();
    status.kept_by = seen.scaler.map(|scaler| scaler.kind);
    status.lowers_requests = status.kept_by.is_none();
    let newest = seen.pods.iter().max_by_key(|pod| pod.created);
    if let Some(belief) = &belief {
        write_belief(&mut status, belief);
        status.oversize = oversize(&belief.profile(), newest, seen.room);
    }
    if let Some(newest) = newest {
        let request = newest.remade(&status, seen.rules).requests.cpu as Millicores;
        (status.original_request, status.request) = (Some(cpu(newest.written.written_cpu())), Some(cpu(request)));
    }
    status.conditions = conditions::of(&status, seen);
    status
}

fn oversize(profile: &Profile, pod: Option<&Arc<SeenPod>>, (room, alpha): (Millicores, Alpha)) -> Option<Oversize> {
    let is_too_large = |factor| {
        let taken = pod.iter().fold(profile.scaled(factor), |profile, pod| pod.bounds.applied_to(profile));
        taken.needed_within(alpha) > room
    };
    let margins = [(Oversize::All, 1.0), (Oversize::NewVersions, NEW_VERSION_MARGIN)];
    margins.into_iter().find_map(|(which, factor)| is_too_large(factor).then_some(which))
}

fn take_in(
    lesson: &Lesson,
    belief: &mut Option<Belief>,
    last: Option<&StoredHistory>,
    seen: &Seen<'_>,
) -> StoredHistory {
    let Lesson { learnt, until, hours, has_stopped } = lesson;
    // Hours also leave a history by growing old, one for each that passes.
    let aged = |last: &StoredHistory| {
        last.hours.saturating_sub(until.duration_since(last.until).as_secs().unsigned_abs().div_ceil(HOUR as u64))
    };
    let expected = last.map_or(0, aged);
    let has_hole = (*hours as f64) < (1.0 - MOST_HOURS_LOST) * expected as f64;
    let was_running = seen.pods.iter().any(|pod| pod.is_ready && pod.created < until.as_second() - HOUR);
    let is_at_limit = seen.pods.iter().any(|pod| f64::from(learnt.peak) >= AT_THE_LIMIT * f64::from(pod.bounds.limit));
    let held_by = if has_hole || (*has_stopped && was_running) {
        Some(Doubt::ReadingsMissing)
    } else {
        (seen.is_throttled || is_at_limit || learnt.facts.is_throttled()).then_some(Doubt::Throttled)
    };
    match belief {
        _ if matches!(learnt.history, learn::History::None | learn::History::Short) => {}
        Some(belief) => belief.relearn(learnt, held_by.is_none()),
        None => *belief = Some(learnt.into()),
    }
    StoredHistory { until: *until, hours: if has_hole { expected } else { *hours }, held_by }
}

/// The versions that run now, or that ran last.
fn versions(status: &Status, is_first_sight: bool, seen: &Seen<'_>) -> Vec<Version> {
    let running = seen.pods.iter().flat_map(|pod| &pod.versions).sorted().dedup().collect_vec();
    let ids = if running.is_empty() { status.versions.iter().map(|version| &version.id).collect() } else { running };
    let version = |id: &String| {
        let known = status.versions.iter().find(|version| version.id == *id);
        let since = known.map_or((!is_first_sight).then_some(seen.now), |version| version.since);
        let has_history = |since| {
            let is_long_enough = |history: &StoredHistory| {
                history.until.duration_since(since) >= SignedDuration::from_secs(SHORT_SECONDS as i64)
            };
            status
                .history
                .as_ref()
                .is_some_and(|history| is_long_enough(history) && history.held_by != Some(Doubt::ReadingsMissing))
        };
        Version {
            id: id.clone(),
            since,
            learnt: known.is_some_and(|version| version.learnt) || since.is_none_or(has_history),
        }
    };
    ids.into_iter().map(version).collect()
}

fn belief_of(status: &Status) -> Option<Belief> {
    let floor =
        |floor: &StoredFloor| Some(decide::Floor { cpu: parse_cpu(&floor.cpu).ok()?, until: floor.until.as_second() });
    Some(Belief {
        learnt: parse_levels(status.learnt_levels.as_deref()?).ok()?,
        burst_group: status.burst_group.clone(),
        floor: status.floor.as_ref().and_then(floor),
        pod_floors: status.pod_floors.iter().filter_map(|(uid, it)| Some((uid.clone(), floor(it)?))).collect(),
        doubted_until: status.doubted_until.map(Timestamp::as_second),
    })
}

fn write_belief(status: &mut Status, belief: &Belief) {
    let profile = belief.profile();
    let floor = |floor: decide::Floor| {
        Some(StoredFloor { cpu: cpu(floor.cpu), until: Timestamp::from_second(floor.until).ok()? })
    };
    (status.levels, status.learnt_levels) = (Some(format_levels(&profile)), Some(format_levels(&belief.learnt)));
    (status.burst_group, status.floor) = (belief.burst_group.clone(), belief.floor.and_then(floor));
    status.pod_floors = belief.pod_floors.iter().filter_map(|(uid, it)| Some((uid.clone(), floor(*it)?))).collect();
    status.doubted_until = belief.doubted_until.and_then(|until| Timestamp::from_second(until).ok());
    status.peak = Some(cpu(profile.peak()));
}

fn cpu(millicores: Millicores) -> String {
    Quantity::from_millicores(millicores).to_string()
}
