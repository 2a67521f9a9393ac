//! Which nodes of a shortlist the scheduler could choose over the best.
//!
//! Given one node, the scheduler skips its scoring and the call to prioritize, which for a pod with a preference is
//! about a fifth of all the work. The best node has the highest score from us, so only a preference can overrule it.

use super::{Books, PodRecord, Verdict, nodes::NodeEntry};
use crate::engine::Tier;
use crate::k8s::Preference;

/// From this weight of the extender, no preference puts an idle node to use while one in use will do.
const WEIGHT_THAT_OPENS_NO_NODE: u32 = 5;

impl Books {
    /// Drops the nodes that could not win. `node_of` gives the node of an offer.
    pub(super) fn keep_rivals<'a>(
        &self,
        shortlist: &mut Verdict,
        pod: &PodRecord,
        node_of: impl Fn(usize) -> Option<&'a NodeEntry>,
    ) {
        let Some(&(best_offer, best_tier)) = shortlist.accepted.first() else { return };
        let Some(best) = node_of(best_offer).filter(|best| !best.is_avoided) else { return };
        let may_open = best_tier == Tier::Opens || self.settings.extender_weight < WEIGHT_THAT_OPENS_NO_NODE;
        let is_rival = |node| pod.preferences.iter().any(|preference| may_prefer(preference, pod, node, best));
        shortlist.retain(|offer, tier| {
            offer == best_offer || ((may_open || tier != Tier::Opens) && node_of(offer).is_none_or(is_rival))
        });
    }
}

fn may_prefer(preference: &Preference, pod: &PodRecord, node: &NodeEntry, best: &NodeEntry) -> bool {
    match preference {
        Preference::Apart(selector) => {
            let count_on = |node: &NodeEntry| {
                let labels = node.labels_in(&pod.pod.namespace);
                labels.filter(|labels| selector.matches(labels)).count()
            };
            let on_best = count_on(best);
            on_best > 0 && count_on(node) < on_best
        }
        Preference::Label(key) => !node.traits.agrees_with(&best.traits, key),
        Preference::Other => true,
    }
}
