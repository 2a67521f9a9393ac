//! Each container's peak of memory, and the requests that follow from it.

use itertools::Itertools;

use super::{Seen, keeping};
use crate::controller::decide::{DAY, HISTORY, peak};
use crate::controller::{cluster::SeenPod, evidence::Lesson};
use crate::k8s::{Doubt, Kept, Oversize, Peaks, Resource, Status, StoredHistory, StoredMemory};
use crate::profiles::History;

#[derive(Clone, Copy, Default)]
pub struct SeenMemory<'a> {
    /// Whether requests are to be sized.
    pub is_sized: bool,
    /// The peaks of the last window.
    pub latest: Option<&'a Peaks>,
    /// The most that a pod may be raised to. It is nothing under a quota, which the next pod would find spent.
    pub room: u64,
}

/// Takes in a `lesson`, whose `history` is about to take the place of the status's.
pub fn relearn(status: &mut Status, lesson: &Lesson, history: &StoredHistory, seen: &Seen<'_>) {
    let learnt = &lesson.learnt;
    if matches!(learnt.history, History::None | History::Short) || learnt.facts.memory.is_empty() {
        return;
    }
    let since = status.history.as_ref().filter(|_| history.held_by != Some(Doubt::ReadingsMissing));
    let days = since.map_or(0.0, |last| history.until.duration_since(last.until).as_secs_f64() / DAY as f64);
    let memory = status.memory.get_or_insert_default();
    let mut peaks = memory.peaks();
    for (name, &learnt) in &learnt.facts.memory {
        peaks.entry(name.clone()).and_modify(|it| *it = peak::relearnt(*it, learnt, days)).or_insert(learnt);
    }
    let is_in_use = |name: &str| seen.pods.iter().any(|pod| pod.written.containers().contains(&name));
    peaks.retain(|name, _| learnt.facts.memory.contains_key(name) || is_in_use(name));
    store(memory, peaks);
}

/// Takes in what has happened since, and works out the requests.
pub fn follow(status: &mut Status, seen: &Seen<'_>) {
    let left_alone = status.kept_by.filter(|kept| kept.leaves_alone());
    let kept = left_alone.or(keeping::reason_to_keep(status, seen, Resource::Memory));
    let Some(memory) = &mut status.memory else { return };
    let mut peaks = memory.peaks();
    // A container that has no history has yet to show its peak.
    for (name, &used) in seen.memory.latest.into_iter().flatten() {
        peaks.get_mut(name).into_iter().for_each(|it| *it = peak::followed(*it, used));
    }
    let answered = memory.killed_at;
    for (pod, (name, time)) in seen.pods.iter().flat_map(|pod| pod.oom_kills.iter().map(move |kill| (pod, kill))) {
        let is_news = Some(*time) > answered && seen.now.duration_since(*time).as_secs() < HISTORY.0 as i64;
        if let Some(peak) = peaks.get_mut(name).filter(|_| is_news) {
            (*peak, memory.killed_at) = (needed_when_killed(pod, name).max(*peak), memory.killed_at.max(Some(*time)));
        }
    }
    store(memory, peaks);

    let is_left = !seen.memory.is_sized || status.oversize == Some(Oversize::All);
    memory.kept_by = if is_left { Some(Kept::NotAsked) } else { kept };
    let Some(pod) = seen.newest().map(|pod| &pod.written) else { return };
    let request = |memory: &StoredMemory| pod.memory_if(&memory.sized(pod, seen.rules));
    memory.may_raise = true;
    memory.may_raise = request(memory) <= seen.memory.room;
    memory.request = Some(Resource::Memory.format(request(memory)));
    memory.original_request = Some(Resource::Memory.format(pod.memory.written_total()));
}

/// A kill comes too suddenly for a scrape to show. The container had reached its limit, or else had outgrown its request.
fn needed_when_killed(pod: &SeenPod, container: &str) -> u64 {
    let request = pod.written.memory.each().iter().find(|request| *request.name == *container);
    request.map_or(0, |request| request.limit.unwrap_or(0).max(request.now))
}

fn store(memory: &mut StoredMemory, peaks: Peaks) {
    let step = Resource::Memory.step();
    let written =
        |(name, peak): (String, u64)| (name, Resource::Memory.format(peak.div_ceil(step).saturating_mul(step)));
    memory.peaks = peaks.into_iter().map(written).collect();
}
