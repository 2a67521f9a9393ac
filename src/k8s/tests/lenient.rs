use serde_json::{Value, json, value::to_raw_value};

use crate::k8s::fixtures::pod;
use crate::k8s::lenient::{AtWorst, read};
use crate::k8s::{Node, Pod};

fn read_odd<T: AtWorst>(object: &Value) -> (T, String) {
    let (object, problem) = read(&to_raw_value(object).unwrap()).unwrap();
    (object, problem.unwrap())
}

#[test]
fn a_pod_with_an_odd_quantity_keeps_its_load() {
    let resources = json!({ "requests": { "cpu": "2" }, "limits": { "memory": "1".repeat(65) } });
    let long = json!({ "spec": { "containers": [{ "name": "app", "resources": resources }] } });
    let negative =
        json!({ "status": { "containerStatuses": [{ "name": "app", "resources": { "requests": { "cpu": "-1" } } }] } });
    for oddity in [long, negative] {
        let (pod, problem) = read_odd::<Pod>(&pod("a").sized("2", "3").with(oddity).0);
        assert!(pod.cpu_request() == 2000 && problem.contains("rounded up"), "{problem}");
    }
}

#[test]
fn an_object_that_cannot_be_mended_is_taken_at_its_worst() {
    let (pod, problem) = read_odd::<Pod>(&pod("a").sized("1e4294967299", "3").on("n1").0);
    assert_eq!((pod.node(), pod.cpu_request(), &*pod.metadata.uid), (Some("n1"), u32::MAX, "a"));
    assert!(problem.contains("filling its node"), "{problem}");
    let (node, _) = read_odd::<Node>(
        &json!({ "metadata": { "name": "n1" }, "status": { "allocatable": { "cpu": "8", "pods": [] } } }),
    );
    assert_eq!((&*node.metadata.name, node.capacity()), ("n1", 0));
}
