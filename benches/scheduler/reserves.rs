//! Reserves for one trial. The nodes are shared, where a reserve must follow every bind at once.

use std::{thread, time::Duration};

use reqwest::Method;
use serde_json::json;

use crate::e2e::harness::{Cluster, Extender, Kubelets, pod};

pub const FLAG: &str = "--reserves=kube-system/reserves";

pub struct Reserves {
    kubelets: Kubelets,
}

impl Reserves {
    pub fn prepare(cluster: &Cluster) -> Self {
        let template = json!({"spec": pod("reserve", "0", &[])["spec"]});
        cluster.api.create(&json!({
            "apiVersion": "v1",
            "kind": "ConfigMap",
            "metadata": {"namespace": "kube-system", "name": "reserves"},
            "data": {"pod.yaml": template.to_string()},
        }));
        Self {
            kubelets: Kubelets::start_for(
                &cluster.api,
                "spec.nodeName!=,spec.schedulerName!=burstpack,metadata.namespace!=kube-public",
            ),
        }
    }

    /// How many writes there have been, once no more come and the kubelets have answered them all.
    pub fn settled_writes(&self, extender: &Extender) -> f64 {
        let mut before = None;
        loop {
            thread::sleep(Duration::from_millis(1500));
            let now = (extender.metrics().sum("burstpack_reserve_writes_total"), self.kubelets.events_seen());
            if before.replace(now) == Some(now) {
                return now.0;
            }
        }
    }

    pub fn remove(self, cluster: &Cluster) {
        self.kubelets.stop();
        cluster.api.delete("/api/v1/namespaces/kube-system/configmaps/reserves");
        cluster.api.send(Method::DELETE, "/api/v1/namespaces/kube-system/pods?gracePeriodSeconds=0", None);
    }
}
