//! Noticing an owner that replaces every pod which burstpack has changed.
//!
//! Deploys, HPAs and people delete pods too. But only such an owner deletes the replacement at once, and then the next. It may
//! do so between two rounds, so this follows the watch itself.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::SeenPod;
use crate::engine::Replica;

/// An owner insists once it has deleted this many pods in a row, each the replacement of the last.
const IN_A_ROW: u8 = 3;
/// A pod that is deleted later than this after its change was not deleted for it.
const TO_DELETE: Duration = Duration::from_secs(6 * 60);
/// A pod that comes later than this after a deletion is no replacement. It allows for the usual grace period.
const TO_REPLACE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Turnover {
    /// By the UID of the pods' owner.
    lines: Mutex<HashMap<String, Lineage>>,
    pub found: Notify,
}

/// One owner's changed pods.
struct Lineage {
    namespace: String,
    owner: OwnerReference,
    /// By UID.
    pods: HashMap<String, Link>,
    last_deletion: Option<Link>,
}

/// A pod's change, or its deletion.
#[derive(Clone, Copy)]
struct Link {
    time: Instant,
    /// How many pods had been deleted in a row by then.
    in_a_row: u8,
    /// A pod of another revision replaces it for a reason of its own.
    replica: Option<Replica>,
}

impl Turnover {
    pub fn note(&self, pod: &SeenPod, now: Instant) {
        let is_changed = pod.was_sized_for_it() || (pod.is_ours && pod.declared.has_learnt_profile());
        let Some(owner) = pod.owner.as_ref().filter(|_| is_changed) else { return };
        let mut lines = self.lines.lock();
        let line = lines.entry(owner.uid.clone()).or_insert_with(|| Lineage {
            namespace: pod.namespace.clone(),
            owner: owner.clone(),
            pods: HashMap::default(),
            last_deletion: None,
        });
        let last = line.recent_deletion(now);
        if !pod.is_terminating {
            let replica = pod.demand.replica;
            let in_a_row = last.filter(|last| last.replica == replica).map_or(0, |last| last.in_a_row);
            line.pods.entry(pod.uid.clone()).or_insert(Link { time: now, in_a_row, replica });
        } else if let Some(change) = line.pods.remove(&pod.uid)
            && !pod.is_disrupted
            && now < change.time + TO_DELETE
        {
            let in_a_row = change.in_a_row.saturating_add(1).max(last.map_or(0, |last| last.in_a_row));
            line.last_deletion = Some(Link { time: now, in_a_row, ..change });
            if in_a_row >= IN_A_ROW {
                self.found.notify_one();
            }
        }
    }

    /// The owners that have just been found to insist, with their namespaces.
    pub fn insisting(&self, now: Instant) -> Vec<(String, OwnerReference)> {
        let mut lines = self.lines.lock();
        lines.retain(|_, line| {
            line.pods.retain(|_, change| now < change.time + TO_DELETE);
            !line.pods.is_empty() || line.recent_deletion(now).is_some()
        });
        let insists = |line: &&Lineage| line.recent_deletion(now).is_some_and(|it| it.in_a_row >= IN_A_ROW);
        lines.values().filter(insists).map(|line| (line.namespace.clone(), line.owner.clone())).collect()
    }
}

impl Lineage {
    fn recent_deletion(&self, now: Instant) -> Option<Link> {
        self.last_deletion.filter(|deletion| now < deletion.time + TO_REPLACE)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::k8s::fixtures;

    /// Each of `lives` is a pod's first and last second. `changes` gives each pod what sets it apart.
    fn insists(lives: &[(u64, u64)], changes: impl Fn(usize) -> Value) -> bool {
        let (turnover, start) = (Turnover::default(), Instant::now());
        let mut events = Vec::new();
        for (index, (first, last)) in lives.iter().enumerate() {
            let owner =
                json!({"apiVersion": "db/v1", "kind": "Database", "name": "db", "uid": "1", "controller": true});
            let pod = fixtures::pod(&index.to_string())
                .annotated(&[("levels", "1:1"), ("learnt", "levels")])
                .with(json!({"metadata": {"ownerReferences": [owner]}, "spec": {"schedulerName": "burstpack"}}))
                .with(changes(index));
            let deleted = pod.clone().with(json!({"metadata": {"deletionTimestamp": "2026-01-01T00:00:00Z"}}));
            events.extend([(*first, pod), (*last, deleted)]);
        }
        events.sort_by_key(|(second, _)| *second);
        events.into_iter().any(|(second, pod)| {
            let now = start + Duration::from_secs(second);
            turnover.note(&SeenPod::of(&serde_json::from_value(pod.0).unwrap()), now);
            !turnover.insisting(now).is_empty()
        })
    }

    #[test]
    fn only_replacements_that_are_deleted_one_after_another_show_an_owner_that_insists() {
        let (alike, in_a_row) = (|_| json!({}), [(0, 1), (1, 2), (2, 3)]);
        assert!(insists(&in_a_row, alike));
        assert!(insists(&[(0, 300), (330, 630), (660, 960)], alike), "an operator may be slow");
        assert!(!insists(&[(0, 5); 9], alike), "that is a scale-down");
        assert!(!insists(&[(0, 300), (400, 700), (800, 1100)], alike), "that is an HPA");
        assert!(!insists(&[(0, 900), (900, 1800), (1800, 2700)], alike));
        let deploys = |index: usize| json!({"metadata": {"labels": {"controller-revision-hash": index.to_string()}}});
        assert!(!insists(&in_a_row, deploys));
        assert!(!insists(&in_a_row, |_| json!({"status": {"conditions": [{"type": "DisruptionTarget"}]}})));
        assert!(!insists(&in_a_row, |_| json!({"metadata": {"annotations": null}})), "burstpack did not change them");
    }
}
