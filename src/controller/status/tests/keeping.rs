use super::*;

fn container(changes: Value) -> Value {
    let mut container = json!({"name": "app", "image": "web:1", "resources": {"requests": {"cpu": "2"}}});
    json_patch::merge(&mut container, &changes);
    json!([container])
}

/// The request, the state, and whether its pods get the profile.
fn state(status: &Status) -> String {
    let applies = if status.applies { "" } else { ", left alone" };
    format!("{} {}{applies}", status.request.as_ref().unwrap(), status.conditions[2].reason)
}

#[test]
fn a_request_that_is_more_than_a_guess_is_kept() {
    let field = |resource| json!({"resourceFieldRef": {"resource": resource}});
    let reading = |resource| container(json!({"env": [{"name": "THREADS", "valueFrom": field(resource)}]}));
    let (files, pause) =
        (json!({"downwardAPI": {"items": [field("requests.cpu")]}}), json!({"image": "k8s/pause:3.10"}));
    for (spec, cores, expected) in [
        (json!({"containers": reading("requests.cpu")}), 0.5, "2 ReadByPod"),
        (json!({"volumes": [files]}), 0.5, "2 ReadByPod"),
        (json!({"volumes": [{"projected": {"sources": [files]}}]}), 0.5, "2 ReadByPod"),
        (json!({"containers": reading("limits.cpu")}), 0.5, "500m RequestLowered"),
        (json!({"containers": reading("requests.memory")}), 0.5, "500m RequestLowered"),
        (json!({"priority": -1}), 0.0, "2 HoldsRoom, left alone"),
        (json!({"containers": container(pause.clone())}), 0.0, "2 HoldsRoom, left alone"),
        (json!({"containers": container(pause), "priority": -10}), 0.5, "2 HoldsRoom, left alone"),
        (json!({"priority": -1}), 0.5, "500m RequestLowered"),
        (json!({}), 0.0, "10m RequestLowered"),
        (json!({"schedulerName": "volcano"}), 0.5, "2 OtherScheduler, left alone"),
        (json!({"schedulerName": "gke.io/optimize-utilization-scheduler"}), 0.5, "500m RequestLowered"),
    ] {
        assert_eq!(state(&next(None, &seen(&[pod(json!({"spec": spec}))], &lesson(cores, 48, 0)))), expected, "{spec}");
    }
}

#[test]
fn an_operators_pods_must_be_alike_but_a_rollouts_need_not() {
    let of = |kind| {
        let owner = json!([{"apiVersion": "v1", "kind": kind, "name": "ray", "uid": "1", "controller": true}]);
        let requesting = |cpu| {
            let containers = container(json!({"resources": {"requests": {"cpu": cpu}}}));
            pod(json!({"metadata": {"ownerReferences": owner}, "spec": {"containers": containers}}))
        };
        state(&next(None, &seen(&["4", "1"].map(requesting), &lesson(0.5, 48, 0))))
    };
    assert_eq!([of("RayCluster"), of("ReplicaSet")], ["1 UnlikePods, left alone", "500m RequestLowered"]);
}

#[test]
fn backing_off_from_an_owner_lasts() {
    let (pods, first) = ([pod(json!({}))], lesson(0.5, 48, 0));
    let backed_off = next(None, &Seen { owner_insists: true, ..seen(&pods, &first) });
    let without_pods = next(Some(&backed_off), &seen(&[], &first));
    assert_eq!(state(&next(Some(&without_pods), &seen(&pods, &lesson(0.5, 48, 9000)))), "2 OwnerInsists, left alone");
}

#[test]
fn a_deleted_autoscaler_keeps_the_request_until_it_is_replaced_or_long_gone() {
    let scaler = |kind, mut spec: Value| {
        let target = json!({"kind": "Deployment", "name": "web"});
        (spec["scaleTargetRef"], spec["targetRef"]) = (target.clone(), target);
        Scaler::of_kind(kind, &json!({"spec": spec})).unwrap()
    };
    let (pods, first, hpa) = ([pod(json!({}))], lesson(0.5, 48, 0), scaler(HPA, json!({})));
    let after =
        |last: Option<&Status>, scalers, at| next(last, &Seen { scalers, now: hour(at), ..seen(&pods, &first) });
    let paused = after(Some(&after(None, vec![&hpa], 0)), vec![], 1);
    let (kept, lowered) = ("2 HorizontalPodAutoscaler", "500m RequestLowered");
    assert_eq!([336, 337].map(|at| state(&after(Some(&paused), vec![], at))), [kept, lowered]);

    let adviser = scaler(VPA, json!({"updatePolicy": {"updateMode": "Off"}}));
    let by_queue = scaler(HPA, json!({"metrics": [{"type": "External"}]}));
    assert_eq!([&adviser, &by_queue].map(|other| state(&after(Some(&paused), vec![other], 2))), [kept, lowered]);

    let keda = ["Utilization", "AverageValue"]
        .map(|kind| scaler("ScaledObject", json!({"triggers": [{"type": "cpu", "metricType": kind}]})));
    assert_eq!(keda.each_ref().map(|paused| state(&after(None, vec![paused], 0))), [kept, lowered]);
}

#[test]
fn a_workload_without_recent_readings_keeps_its_profile_and_says_so() {
    let (pods, first, lower) = ([pod(json!({}))], lesson(1.0, 48, 0), lesson(0.5, 48, 12));
    let last = next(None, &seen(&pods, &first));
    assert_eq!(
        summary(&next(Some(&last), &Seen { lacks_readings: true, ..seen(&pods, &lower) })),
        "1:1 1 ReadingsMissing"
    );
    assert_eq!(
        summary(&next(None, &Seen { lacks_readings: true, lesson: None, ..seen(&pods, &lower) })),
        "2 NoReadings"
    );
}

#[test]
fn a_second_learning_in_the_same_window_counts_if_it_found_more() {
    let pods = [pod(json!({}))];
    let cut_short = next(None, &seen(&pods, &lesson(0.5, 1, 0)));
    assert_eq!(summary(&next(Some(&cut_short), &seen(&pods, &lesson(0.5, 48, 0)))), "500m:1 500m");
}
