//! The kinds of object that the ledger follows.

use crate::extender::ledger::{Ledger, ObjectKind, PodRecord};
use crate::k8s::{Metadata, Node, Pod, client::UNFINISHED, lenient::AtWorst};

/// A kind of object that the ledger follows.
pub(super) trait Watched: AtWorst + Send {
    const KIND: ObjectKind;
    const FIELD_SELECTOR: Option<&str>;

    fn metadata(&self) -> &Metadata;
    fn apply(&self, ledger: &Ledger);
    fn remove(&self, ledger: &Ledger);
}

impl Watched for Pod {
    const KIND: ObjectKind = ObjectKind::Pods;
    const FIELD_SELECTOR: Option<&str> = Some(UNFINISHED);

    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn apply(&self, ledger: &Ledger) {
        ledger.apply_pod(PodRecord::from(self));
    }

    fn remove(&self, ledger: &Ledger) {
        ledger.remove_pod(&self.metadata.uid);
    }
}

impl Watched for Node {
    const KIND: ObjectKind = ObjectKind::Nodes;
    const FIELD_SELECTOR: Option<&str> = None;

    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn apply(&self, ledger: &Ledger) {
        ledger.observe_node(self);
    }

    fn remove(&self, ledger: &Ledger) {
        ledger.remove_node(&self.metadata.name);
    }
}
