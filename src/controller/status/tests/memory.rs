use super::*;
use crate::k8s::Peaks;

const SIZED: SeenMemory<'_> = SeenMemory { is_sized: true, latest: None, room: u64::MAX };

/// It requests 1Gi, and was last killed for want of memory at this hour.
fn member(limit: Option<&str>, killed: Option<i64>) -> [Arc<SeenPod>; 1] {
    let resources = json!({"requests": {"cpu": "2", "memory": "1Gi"}, "limits": {"memory": limit}});
    let end = killed.map(|at| json!({"reason": "OOMKilled", "finishedAt": hour(at)}));
    let status = json!({"containerStatuses": [{"name": "app", "lastState": {"terminated": end}}]});
    [pod(
        json!({"spec": {"containers": [{"name": "app", "image": "web:1", "resources": resources}]}, "status": status}),
    )]
}

fn peaks(mebibytes: u64) -> Peaks {
    [("app".to_owned(), mebibytes << 20)].into()
}

fn learnt(mebibytes: u64, at: i64) -> Lesson {
    let mut lesson = lesson(0.5, 48, at);
    lesson.learnt.facts.memory = peaks(mebibytes);
    lesson
}

fn after(last: Option<&Status>, pods: &[Arc<SeenPod>], lesson: &Lesson, memory: SeenMemory<'_>) -> Status {
    next(last, &Seen { memory, ..seen(pods, lesson) })
}

/// The request, and the reason of `MemorySized`.
fn outcome(status: &Status) -> String {
    format!("{} {}", status.memory.as_ref().unwrap().request.as_ref().unwrap(), status.conditions[4].reason)
}

#[test]
fn a_request_rises_at_once_and_falls_slowly() {
    let (pods, first) = (member(None, None), learnt(400, 0));
    let mut status = after(None, &pods, &first, SIZED);
    assert_eq!(outcome(&status), "460Mi MemorySized");
    let seeing = |used| after(Some(&status), &pods, &first, SeenMemory { latest: Some(&peaks(used)), ..SIZED });
    assert_eq!(
        [100, 410, 2000].map(|used| outcome(&seeing(used))),
        ["460Mi MemorySized", "460Mi MemorySized", "2300Mi MemorySized"]
    );

    let peaks_by_day = (1..=5).map(|day| {
        status = after(Some(&status), &pods, &learnt(300, 24 * day), SIZED);
        status.memory.as_ref().unwrap().peaks["app"].clone()
    });
    assert_eq!(peaks_by_day.collect_vec(), ["360Mi", "324Mi", "300Mi", "300Mi", "300Mi"]);
}

#[test]
fn a_kill_raises_the_request_once() {
    let (first, later) = (learnt(400, 0), learnt(400, 24));
    let last = after(None, &member(None, None), &first, SIZED);
    let killed = |limit, at| after(Some(&last), &member(limit, Some(at)), &first, SIZED);
    assert_eq!(
        [killed(Some("2Gi"), 0), killed(None, 0), killed(None, -400)]
            .map(|it| outcome(&it))
            .map(|it| it.replace(" MemorySized", "")),
        ["2048Mi", "1178Mi", "460Mi"]
    );
    let next_day = after(Some(&killed(Some("2Gi"), 0)), &member(Some("2Gi"), Some(0)), &later, SIZED);
    assert_eq!(next_day.memory.unwrap().peaks["app"], "1843Mi");
}

#[test]
fn a_request_that_stays_far_below_usage_is_reported_whether_or_not_memory_is_sized() {
    let (vpa, pods) = (Scaler::of_kind(VPA, &json!({})).unwrap(), member(None, None));
    let left =
        |used| outcome(&next(None, &Seen { memory: SIZED, scalers: vec![&vpa], ..seen(&pods, &learnt(used, 0)) }));
    let using = |used, memory| outcome(&after(None, &member(None, None), &learnt(used, 0), memory));
    let (off, no_room) = (SeenMemory::default(), SeenMemory { room: 0, ..SIZED });
    assert_eq!(
        [using(400, off), using(400, no_room), left(400)],
        ["1024Mi Off", "460Mi MemorySized", "1024Mi VerticalPodAutoscaler"]
    );
    assert_eq!([using(2000, off), using(2000, no_room), left(2000)], ["1024Mi FarAboveRequest"; 3]);
}
