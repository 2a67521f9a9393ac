//! Real Karpenter removes the nodes that the label frees.

use itertools::Itertools;
use serde_json::{Value, json};

use super::{Running, evictions, path_of};
use crate::harness::{Karpenter, namespaces::in_own_network};
use crate::install::kubelet::{list, text};
use crate::reserves::autoscaling::{AT_REST_AFTER, take_turn};

impl Running {
    /// The nodes that are left once Karpenter has nothing more to do. `start` is the event at which the `step` began.
    fn nodes_after(&self, step: &str, start: usize) -> usize {
        self.wait_until_at_rest(AT_REST_AFTER);
        let nodes = self.cluster().nodes().len();
        println!("{step}: {nodes} nodes, {} evictions", evictions(&self.kubelets.history()[start..]));
        nodes
    }

    fn roll_out(&self, workload: &Value, change: impl Fn(&mut Value)) {
        let mut template = self.cluster().api.get(&path_of(workload))["spec"]["template"].take();
        change(&mut template);
        self.cluster().api.patch(&path_of(workload), &json!({"spec": {"template": template}}));
        self.wait_until_rolled_out(workload);
    }
}

fn is_guaranteed(workload: &&Value) -> bool {
    let mut resources =
        list(&workload["spec"]["template"]["spec"]["containers"]).map(|container| &container["resources"]);
    resources.all(|it| {
        it["limits"] == it["requests"] && it["limits"]["cpu"].is_string() && it["limits"]["memory"].is_string()
    })
}

#[test]
fn the_label_alone_frees_nodes_and_deploys_do_not_take_them_back() {
    in_own_network(|| {
        let turn = take_turn();
        let running = Running::install("controller.moves.enabled=false");
        let (sample, events) = (&running.sample, || running.kubelets.events_seen());
        running.create_workloads(|_| ());
        let zones = sample.nodes.iter().map(|node| text(&node["metadata"]["labels"]["topology.kubernetes.io/zone"]));
        let karpenter = Karpenter::copying(running.cluster(), &sample.nodes[0], &zones.unique().collect_vec());
        running.wait_until_whole();
        drop(turn);
        let as_written = running.nodes_after("as written", 0);

        let (start, launched) = (events(), karpenter.launches());
        running.label();
        let labelled = running.nodes_after("with the label", start);
        println!("{} nodes were launched meanwhile", karpenter.launches() - launched);
        running.assert_budgets_held(start);

        let (turn, start) = (take_turn(), events());
        for deployment in sample.of_kind("Deployment") {
            running.roll_out(deployment, |template| template["spec"]["containers"][0]["image"] = json!("app:next"));
        }
        drop(turn);
        let deployed = running.nodes_after("after a deploy of each", start);

        let start = events();
        for workload in sample.replicated().filter(is_guaranteed) {
            running.roll_out(workload, |template| {
                template["metadata"]["annotations"]["burstpack.io/lower-guaranteed"] = json!("true")
            });
        }
        let lowered = running.nodes_after("with Guaranteed pods lowered", start);

        drop(karpenter);
        let planned = sample.planned_nodes();
        println!("plan gives {planned} nodes for the recommended install");
        running.finish();
        // The target is 10%. On the sample that is less than the one node by which runs differ.
        assert!(planned.abs_diff(labelled) <= (labelled / 10).max(1));
        assert!(3 * labelled <= 2 * as_written && deployed <= labelled + 1 && lowered <= labelled);
    });
}
