mod conversion;
mod keeping;
mod memory;

use std::sync::Arc;

use itertools::Itertools;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::*;
use crate::engine::Alpha;
use crate::k8s::{Authorship, LimitRanges, Rules, Scaler, Scalers, annotations::WorkloadSettings, sizing::MIN_REQUEST};
use crate::profiles::{learn, usage::fixtures};

const HPA: &str = "HorizontalPodAutoscaler";
const VPA: &str = "VerticalPodAutoscaler";

pub fn hour(hour: i64) -> Timestamp {
    Timestamp::from_second(1_735_689_600 + 3600 * hour).unwrap()
}

fn pod(changes: Value) -> Arc<SeenPod> {
    let owner = json!({"apiVersion": "apps/v1", "kind": "ReplicaSet", "name": "web", "uid": "1", "controller": true});
    let container = json!({"name": "app", "image": "web:1", "resources": {"requests": {"cpu": "2"}}});
    let mut pod = json!({"metadata": {"name": "web", "ownerReferences": [owner]}, "spec": {"containers": [container]}});
    json_patch::merge(&mut pod, &changes);
    Arc::new(SeenPod::of(&serde_json::from_value(pod).unwrap()))
}

/// A steady workload with so many `hours` of history, learnt at the hour `at`.
pub fn lesson(cores: f32, hours: usize, at: i64) -> Lesson {
    lesson_from(vec![cores; 12 * hours], at, None)
}

/// Its version `changed` so many minutes before the end of its `readings`.
fn lesson_from(readings: Vec<f32>, at: i64, changed: Option<usize>) -> Lesson {
    let usage = fixtures::usage([("web", readings)]);
    let settings = learn::LearnSettings { headroom: 0.0, ..Default::default() };
    let (learnt, grid) = (learn::learn(&usage, settings, &|_| ()).remove(0), usage.grid);
    let changed = changed.map(|minutes| grid.time(grid.steps - minutes / 5));
    Lesson { until: hour(at), ..Lesson::new(learnt, &usage.workloads[0], grid, grid.time(grid.steps), changed) }
}

pub fn seen<'a>(pods: &'a [Arc<SeenPod>], lesson: &'a Lesson) -> Seen<'a> {
    let install = Install::new(Rules::new(MIN_REQUEST), Alpha::default());
    let usage = Measured { lesson: Some(lesson), ..Measured::default() };
    Seen { mode: Some(Mode::Apply), room: 8000, usage, ..Seen::new("shop", "web", pods, install, lesson.until) }
}

impl Seen<'_> {
    pub fn but(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }
}

/// What the controller would store.
pub fn next(last: Option<&Status>, seen: &Seen<'_>) -> Status {
    decide(last.cloned().map(Remembered::from).unwrap_or_default(), seen).into_status(last, seen)
}

fn overloaded(pod: &str, cores: f64) -> Reading {
    Reading { pod: pod.to_owned(), cores: [cores; 2], strain: Strain::Overloaded, is_new: false }
}

/// The status of a workload that is first seen with this one pod.
pub fn first_status(pod: &Value, learnt: &learn::Learnt, rules: Rules) -> Status {
    let pods = [Arc::new(SeenPod::of(&serde_json::from_value(pod.clone()).unwrap()))];
    let lesson = Lesson { learnt: learnt.clone(), ..lesson(0.0, 48, 0) };
    next(None, &seen(&pods, &lesson).but(|it| (it.install.rules, it.room) = (rules, u64::MAX)))
}

/// The levels, the request and the reasons of the false conditions about CPU.
fn summary(status: &Status) -> String {
    let reasons = status.conditions[..4].iter().filter(|it| it.status == "False").map(|it| &it.reason).unique();
    json!(status.levels).as_str().into_iter().chain(status.request.iter().chain(reasons).map(String::as_str)).join(" ")
}

#[test]
fn a_workload_keeps_its_request_until_it_has_six_hours_of_history() {
    let pods = [pod(json!({}))];
    let young = next(None, &seen(&pods, &lesson(0.5, 5, 0)));
    assert_eq!(summary(&young), "2 TooLittleHistory");
    assert_eq!(summary(&next(Some(&young), &seen(&pods, &lesson(0.5, 24, 19)))), "500m:1 500m");
}

#[test]
fn a_hand_written_profile_is_not_said_to_lack_a_history() {
    let annotations = json!({"burstpack.io/levels": "500m:1", "burstpack.io/lower-requests": "true"});
    let pods = [pod(json!({"metadata": {"annotations": annotations}}))];
    assert_eq!(summary(&next(None, &seen(&pods, &lesson(0.5, 5, 0)))), "500m HandWritten");
}

#[test]
fn doubtful_usage_raises_a_profile_but_never_lowers_it() {
    let (pods, lower, higher) = ([pod(json!({}))], lesson(0.5, 48, 12), lesson(1.5, 48, 12));
    let last = next(None, &seen(&pods, &lesson(1.0, 48, 0)));
    let after = |seen: Seen<'_>| summary(&next(Some(&last), &seen));
    assert_eq!(after(seen(&pods, &lower)), "500m:1 500m");
    assert_eq!(after(seen(&pods, &lower).but(|it| it.usage.is_throttled = true)), "1:1 1 Throttled");
    assert_eq!(after(seen(&pods, &higher).but(|it| it.usage.is_throttled = true)), "1500m:1 1500m Throttled");
    assert_eq!(after(seen(&pods, &lesson(0.5, 24, 12))), "1:1 1 ReadingsMissing");
    assert_eq!(after(seen(&pods, &lower).but(|it| it.usage.coverage = Coverage::Unusable)), "1:1 1 PrometheusUnusable");

    let crowded =
        next(Some(&last), &seen(&pods, &lesson(1.0, 48, 11)).but(|it| it.usage.readings = vec![overloaded("", 0.5)]));
    assert_eq!(summary(&next(Some(&crowded), &seen(&pods, &lower))), "1:1 1 NodeWasFull");

    let resources = json!({"requests": {"cpu": "400m"}, "limits": {"cpu": "500m"}});
    let limited = [pod(json!({"spec": {"containers": [{"name": "app", "image": "web:1", "resources": resources}]}}))];
    assert_eq!(after(seen(&limited, &lower)), "1:1 400m Throttled");
}

#[test]
fn an_overload_raises_the_profile_until_its_floor_expires_on_good_data() {
    let (pods, first) = ([pod(json!({}))], lesson(0.5, 48, 0));
    let learnt = next(None, &seen(&pods, &first));
    let raised = next(Some(&learnt), &seen(&pods, &first).but(|it| it.usage.readings = vec![overloaded("", 1.9)]));
    assert_eq!(summary(&raised), "2:1 2 Overloaded");
    let later = |coverage| {
        summary(&next(Some(&raised), &seen(&pods, &first).but(|it| (it.now, it.usage.coverage) = (hour(3), coverage))))
    };
    assert_eq!([later(Coverage::Unusable), later(Coverage::Whole)], ["2:1 2 PrometheusUnusable", "500m:1 500m"]);
}

#[test]
fn replicas_that_are_added_after_an_overload_share_its_floor() {
    let first = lesson(0.25, 48, 0);
    let after = |last: Option<&Status>, replicas: usize, readings: Vec<Reading>| {
        next(last, &seen(&vec![pod(json!({})); replicas], &first).but(|it| it.usage.readings = readings))
    };
    let floor = |status: &Status| status.levels.as_ref().unwrap().peak();
    let starved = Reading { strain: Strain::StaysFull, ..overloaded("", 0.76) };
    let raised = after(Some(&after(None, 10, vec![])), 10, vec![starved; 10]);
    let new = vec![Reading { is_new: true, ..overloaded("", 0.1) }; 10];
    let doubled = after(Some(&raised), 20, [vec![overloaded("", 0.76); 10], new].concat());
    assert_eq!([floor(&raised), floor(&doubled)], [1000, 400]);
    assert!(doubled.belief.pod_floors.is_empty(), "the old pods' readings are from before");
    assert_eq!(floor(&after(Some(&doubled), 10, vec![])), 1000);
    assert_eq!(floor(&after(Some(&doubled), 20, vec![overloaded("", 0.57); 20])), 600, "each still has too much to do");
}

#[test]
fn a_new_pod_is_expected_to_hold_what_half_of_the_replicas_have_lately() {
    let resources = json!({"requests": {"cpu": "2", "memory": "1Gi"}});
    let (pods, first) =
        ([pod(json!({"spec": {"containers": [{"name": "app", "resources": resources}]}}))], lesson(0.5, 48, 0));
    let after = |last: Option<&Status>, at, gibibytes: &[u64]| {
        let resident = gibibytes.iter().map(|it| it << 30).collect();
        next(last, &seen(&pods, &first).but(|it| (it.now, it.usage.resident) = (hour(at), resident)))
    };
    let expected = |status: Status| pods[0].outlook(&status, Rules::new(MIN_REQUEST)).demand.memory() >> 30;
    let large = after(None, 0, &[7, 7, 1]);
    let statuses = [after(None, 0, &[1, 1, 8]), after(Some(&large), 23, &[2; 3]), after(Some(&large), 24, &[2; 3])];
    assert_eq!(statuses.map(expected), [1, 7, 2]);
}

#[test]
fn a_node_is_told_of_use_that_lasts_and_only_of_changes_that_matter() {
    use crate::k8s::{Measurement, Measurements};
    let (plain, profiled) = (pod(json!({})), pod(json!({"metadata": {"annotations": {"burstpack.io/levels": "1:1"}}})));
    let after = |pod: &SeenPod, millicores, cores| {
        let last = Measurements([(String::new(), Measurement { millicores, mebibytes: 0 })].into());
        let node = crate::engine::Resources::allocatable(8000_u32, None, None);
        measuring::next(&last, &[(pod, measuring::Used { cores, ..Default::default() })], node)
            .map(|it| it.of("").millicores)
    };
    assert_eq!([after(&plain, 3000, [5.0, 6.0]), after(&plain, 5100, [5.0; 2])], [Some(5000), None]);
    assert_eq!([after(&plain, 5000, [0.1, 6.0]), after(&profiled, 5000, [5.0; 2])], [Some(0); 2]);
}

fn running(image: &str) -> [Arc<SeenPod>; 1] {
    [pod(json!({"spec": {"containers": [{"name": "app", "image": image, "resources": {"requests": {"cpu": "2"}}}]}}))]
}

#[test]
fn a_new_version_is_lowered_at_once_and_has_a_margin_until_it_has_a_history() {
    let (first, pods) = (lesson(1.0, 48, 0), running("mirror/web:2"));
    let last = next(None, &seen(&running("web:1"), &first));
    assert_eq!(pods[0].outlook(&last, Rules::new(MIN_REQUEST)).cpu.map(|requests| requests.total()), Ok(1250));

    let rolled_out = next(Some(&last), &Seen { now: hour(7), ..seen(&pods, &first) });
    let after = |at| summary(&next(Some(&rolled_out), &seen(&pods, &lesson(1.0, 48, at))));
    assert_eq!([after(12), after(13)], ["1:1 1250m NewVersion", "1:1 1"]);
    assert_eq!(summary(&next(Some(&rolled_out), &seen(&running("web:1"), &first))), "1:1 1", "a rollback needs none");
}

#[test]
fn the_more_versions_a_history_has_the_less_margin_the_next_needs() {
    let request = |versions: u32| {
        let mut lesson = lesson(1.0, 48, 0);
        lesson.learnt.facts.revisions = (0..versions).map(|number| (number.to_string(), hour(0))).collect();
        running("web:2")[0]
            .outlook(&next(None, &seen(&running("web:1"), &lesson)), Rules::new(MIN_REQUEST))
            .demand
            .requests
            .cpu
    };
    assert_eq!([0, 1, 2, 4, 5].map(request), [1250, 1250, 1125, 1063, 1000]);
}

#[test]
fn a_workload_that_is_not_managed_gets_nothing() {
    let pods = [pod(json!({"metadata": {"annotations": {"burstpack.io/managed": "false"}}}))];
    let status = next(None, &seen(&pods, &lesson(1.0, 48, 0)).but(|it| it.install.converts_hpas = true));
    assert_eq!((summary(&status), status.applies, status.written_requests.len()), ("1:1 2 Unmanaged".into(), false, 0));
}

#[test]
fn only_an_autoscaler_that_depends_on_the_cpu_request_keeps_it() {
    let metric = |kind: &str, name, target: &str| json!({"metrics": [{kind: {"name": name, "target": {"type": "AverageValue", format!("average{target}"): 1}}}]});
    let policy = |policy| json!({"resourcePolicy": {"containerPolicies": [policy]}});
    for (is_vertical, target, mut spec, keeps) in [
        (false, "Deployment/web", metric("resource", "cpu", "Utilization"), true),
        (false, "Deployment/web", metric("containerResource", "cpu", "Utilization"), true),
        (false, "Deployment/web", metric("resource", "cpu", "Value"), false),
        (false, "Deployment/web", metric("resource", "memory", "Utilization"), false),
        (false, "Deployment/other", json!({}), false),
        (false, "Database/above-it", json!({}), true),
        (false, "Rollout/gone", json!({}), false),
        (false, "Database/gone", json!({}), false),
        (true, "Deployment/web", json!({}), true),
        (true, "Deployment/web", policy(json!({"containerName": "app", "controlledResources": ["memory"]})), false),
        (true, "Deployment/web", json!({"updatePolicy": {"updateMode": "Off"}}), false),
        (true, "Deployment/web", policy(json!({"containerName": "*", "controlledResources": ["memory"]})), false),
        (true, "Deployment/web", policy(json!({"containerName": "proxy", "mode": "Off"})), true),
    ] {
        let (kind, name) = target.split_once('/').unwrap();
        spec[if is_vertical { "targetRef" } else { "scaleTargetRef" }] = json!({"kind": kind, "name": name});
        let conditions = Vec::from_iter((target == "Database/gone").then(|| json!({"reason": "FailedGetScale"})));
        let object = json!({"metadata": {"namespace": "shop"}, "spec": spec, "status": {"conditions": conditions}});
        let scaler = Scaler::of_kind(if is_vertical { VPA } else { HPA }, &object);
        let (scalers, web) = (Scalers::new(scaler.map(Arc::new), |_| false), ("shop".into(), "deployment-web".into()));
        let scalers = scalers.of_workload(&web).collect();
        let status = next(None, &Seen { scalers, ..seen(&[pod(json!({}))], &lesson(1.0, 48, 0)) });
        assert_eq!(status.kept_by.is_some(), keeps, "{spec}");
        assert_eq!(status.request.unwrap(), if keeps { "2" } else { "1" }, "{spec}");
    }
}

#[test]
fn the_last_good_profile_stands_through_an_outage() {
    let (pods, lesson) = ([pod(json!({}))], lesson(1.0, 48, 0));
    let last = next(None, &seen(&pods, &lesson));
    let status = next(
        Some(&last),
        &seen(&pods, &lesson).but(|it| (it.usage.coverage, it.usage.lesson) = (Coverage::Unusable, None)),
    );
    assert_eq!(pods[0].outlook(&status, Rules::new(MIN_REQUEST)).cpu.map(|requests| requests.total()), Ok(1000));
}

#[test]
fn a_pod_whose_profile_no_node_could_hold_stays_as_written() {
    let (pods, lesson) = ([pod(json!({}))], lesson(1.0, 48, 0));
    let within = |room| next(None, &Seen { room, ..seen(&pods, &lesson) });
    assert_eq!([summary(&within(999)), summary(&within(1000))], ["1:1 2 TooLarge", "1:1 1"]);
    let get_it = |room| {
        let versions = [pods[0].versions.clone(), vec!["web:2".to_owned()]];
        versions.map(|versions| within(room).assignment(&Authorship::default(), &versions).is_some())
    };
    assert_eq!([get_it(999), get_it(1249), get_it(1250)], [[false, false], [true, false], [true, true]]);
}

#[test]
fn a_running_pod_that_has_outgrown_the_nodes_counts_for_what_it_uses_and_a_waiting_one_as_written() {
    let annotations = json!({"burstpack.io/levels": "500m:1", "burstpack.io/learnt": "levels"});
    let pods = [json!("a"), json!(null)]
        .map(|node| pod(json!({"metadata": {"annotations": annotations}, "spec": {"nodeName": node}})));
    let status = next(None, &seen(&pods, &lesson(9.0, 48, 0)));
    assert_eq!(pods.map(|pod| pod.assignment(&status).unwrap().profile.peak()), [9000, 2000]);
}

#[test]
fn a_burst_at_start_up_is_not_taken_for_the_load_of_a_new_version() {
    let mean = |since: Vec<f32>| {
        let changed = Some(5 * since.len());
        lesson_from([vec![0.1; 14 * fixtures::DAY], since].concat(), 0, changed).learnt.profile.mean()
    };
    assert!(mean(vec![1.95, 0.1]) < 120.0);
    assert!(mean(vec![0.5; 72]) >= 500.0, "six hours of a heavier version count in full");
}

#[test]
fn only_a_workload_that_is_often_at_its_limit_may_not_forget() {
    let resources = json!({"requests": {"cpu": "1"}, "limits": {"cpu": "2"}});
    let pods = [pod(json!({"spec": {"containers": [{"name": "app", "resources": resources}]}}))];
    let last = next(None, &seen(&pods, &lesson(1.0, 48, 0)));
    let is_held = |earlier: usize, lately: usize| {
        let readings = [vec![2.0; earlier], vec![0.1; 3 * fixtures::DAY], vec![2.0; lately]].concat();
        next(Some(&last), &seen(&pods, &lesson_from(readings, 12, None))).levels.unwrap().floor() >= 1000
    };
    assert_eq!([is_held(1, 0), is_held(0, 1), is_held(24, 0), is_held(0, 24)], [false, false, false, true]);
}

#[test]
fn an_overload_raises_the_profile_while_the_history_cannot_be_read() {
    let (pods, lesson) = ([pod(json!({}))], lesson(0.5, 48, 0));
    let after = |readings| {
        let usage = Measured { is_history_unread: true, readings, ..Measured::default() };
        summary(&next(Some(&next(None, &seen(&pods, &lesson))), &Seen { usage, ..seen(&pods, &lesson) }))
    };
    assert_eq!(
        [after(vec![]), after(vec![overloaded("", 1.9)])],
        ["500m:1 500m PrometheusUnusable", "2:1 2 Overloaded"]
    );
}

#[test]
fn a_floor_is_for_one_pod_unless_most_replicas_have_grown() {
    let (pods, lesson) = (["a", "b", "c"].map(|uid| pod(json!({"metadata": {"uid": uid}}))), lesson(0.5, 48, 0));
    let floors = |cores: [f64; 3]| {
        let readings = pods.iter().zip(cores).map(|(pod, cores)| overloaded(&pod.uid, cores)).collect();
        let learnt = next(None, &seen(&pods, &lesson));
        let status = next(Some(&learnt), &seen(&pods, &lesson).but(|it| it.usage.readings = readings));
        ["a", "b", "c", "next"].map(|uid| status.belief.for_pod(uid, status.levels.clone().unwrap()).floor())
    };
    assert_eq!(floors([6.65, 0.5, 0.5]), [7000, 500, 500, 500]);
    assert_eq!(floors([6.65, 1.9, 0.5]), [7000, 2000, 2000, 2000]);
}

#[test]
fn the_request_is_only_as_low_as_the_webhook_will_make_it() {
    let within = |min_request, least: &str| {
        let ranges = LimitRanges::of(&json!({"limits": [{"type": "Container", "min": {"cpu": least}}]}));
        let rules = Rules::new(min_request).within([&ranges]);
        summary(&next(None, &seen(&[pod(json!({}))], &lesson(0.5, 48, 0)).but(|it| it.install.rules = rules)))
    };
    assert_eq!(
        [within(600, "0"), within(10, "700m"), within(10, "2")],
        ["500m:1 600m", "500m:1 700m", "500m:1 2 LimitRange"]
    );
}

#[test]
fn a_move_is_forgotten_after_a_day_unless_it_is_unfinished_or_was_in_vain() {
    let (pods, lesson) = ([pod(json!({"metadata": {"uid": "new"}, "spec": {"nodeName": "a"}}))], lesson(1.0, 48, 24));
    let kept = [("Ready", "b"), ("Failed", "b"), ("Ready", "a")].map(|(state, node)| {
        let progress = json!({"state": state, "deadline": hour(1), "ownerKind": "", "ownerName": "", "replacement": "new"});
        let past =
            json!({"time": hour(0), "pod": "", "uid": "", "node": node, "reason": "", "leavesNode": true, "progress": progress});
        next(Some(&serde_json::from_value(json!({"moves": [past]})).unwrap()), &seen(&pods, &lesson)).moves.len()
    });
    assert_eq!(kept, [0, 1, 1]);
}

#[test]
fn what_a_person_wrote_wins() {
    let status = next(None, &seen(&[pod(json!({}))], &lesson(1.0, 48, 0)));
    let changes = |annotations: Value| {
        let pod = pod(json!({"metadata": {"annotations": annotations}}));
        json!(status.assignment(&pod.declared, &pod.versions).map(|it| it.changes(&pod.declared, true)))
    };
    assert_eq!(changes(json!({"burstpack.io/levels": "2:1"})), json!(null));
    let partly = json!({"burstpack.io/burst-group": "mine", "burstpack.io/lower-requests": "false"});
    assert_eq!(changes(partly), json!({"burstpack.io/levels": "1:1", "burstpack.io/learnt": "levels"}));
    assert_eq!(changes(changes(json!({}))), json!({}));
}

#[test]
fn pods_that_must_stay_say_why() {
    let annotated = |key: &str, value| json!({"metadata": {"annotations": {key: value}}});
    let operator =
        json!({"apiVersion": "db.example/v1", "kind": "StatefulSet", "name": "db", "uid": "2", "controller": true});
    let volume = |volume| json!({"spec": {"volumes": [volume]}});
    for (changes, reason) in [
        (annotated("burstpack.io/movable", "false"), "Annotated"),
        (annotated("karpenter.sh/do-not-disrupt", "true"), "Annotated"),
        (annotated("cluster-autoscaler.kubernetes.io/safe-to-evict", "false"), "Annotated"),
        (json!({"metadata": {"ownerReferences": null}}), "NoController"),
        (json!({"spec": {"restartPolicy": "Never"}}), "RunsToAnEnd"),
        (volume(json!({"emptyDir": {}})), "LocalData"),
        (volume(json!({"hostPath": {"path": "/"}})), "LocalData"),
        (volume(json!({"persistentVolumeClaim": {"claimName": "data"}})), "LocalData"),
        (volume(json!({"emptyDir": {"medium": "Memory"}})), "Movable"),
        (json!({"spec": {"schedulerName": "other"}}), "OtherScheduler"),
        (json!({"spec": {"topologySpreadConstraints": [{"whenUnsatisfiable": "DoNotSchedule"}]}}), "Movable"),
        (json!({"spec": {"schedulingGates": [{"name": "queue"}]}}), "UnknownNeeds"),
        (json!({"spec": {"tolerations": [{"key": "sla", "operator": "Gt", "value": "9"}]}}), "UnknownNeeds"),
        (json!({"spec": {"containers": [{"resources": {"requests": {"ephemeral-storage": "9Gi"}}}]}}), "UnknownNeeds"),
        (volume(json!({"name": "disk", "iscsi": {}})), "UnknownNeeds"),
        (json!({"spec": {"priority": "unreadable"}}), "UnknownNeeds"),
        (json!({"metadata": {"ownerReferences": [operator]}}), "UnknownController"),
    ] {
        let status = next(None, &seen(&[pod(changes)], &lesson(1.0, 48, 0)));
        assert_eq!(status.conditions[3].reason, reason);
    }
}

#[test]
fn a_pod_of_another_namespace_cannot_pass_for_a_reserve() {
    let owner = json!({"apiVersion": "v1", "kind": "ConfigMap", "name": "reserves", "uid": "1"});
    let metadata =
        json!({"namespace": "shop", "ownerReferences": [owner], "labels": {"burstpack.io/reserve": "standing"}});
    assert_eq!(["shop", "burstpack"].map(|it| pod(json!({"metadata": metadata})).is_reserve_of(it)), [true, false]);
}
