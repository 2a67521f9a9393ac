//! How much CPU a node's *reserve* requests.
//!
//! Autoscalers and other schedulers judge a node by its pods' requests, which leave out the bursts. A reserve is an idle
//! pod whose request stands for them. What the requests and the reserve leave of the node is its *gap*, and the rules
//! here choose the gap, so that whoever judges by requests reaches the verdict that the policy would.

use std::cmp::Reverse;

use super::{
    policy::{Amounts, Newcomer, NodeState, Packing, Policy, covers},
    risk::{Load, LoadId, Millicores},
};

/// An autoscaler cannot fill new nodes to the brim, and would launch one more for what is left over. So this share of
/// each is left free.
const SLACK_ON_A_NEW_NODE: f64 = 0.02;

/// A shorter queue is gone before a lead would save a write.
const LONG_QUEUE: usize = 32;

/// A pod that runs on the node.
#[derive(Clone, Copy, Debug)]
pub struct Tenant<'a> {
    /// Its load's name on the node.
    pub id: LoadId,
    /// What it asks of the node's CPU.
    pub load: &'a Load,
    /// What it requests.
    pub claim: Amounts,
    /// A pod of higher priority may evict it.
    pub priority: i32,
}

/// A pod that is looking for a node, and whose selectors and tolerations allow this one.
#[derive(Clone, Copy, Debug)]
pub struct Seeker<'a> {
    /// What it would ask of the node's CPU.
    pub load: &'a Load,
    /// What it requests.
    pub claim: Amounts,
    /// Why it is looking.
    pub role: Role,
    /// It may evict pods whose priority is below this.
    pub evicts_below: i32,
}

/// Why a pod is looking for a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// It waits for burstpack.
    Waiting,
    /// It waits for another scheduler, which will put it in any gap that is wide enough.
    Foreign,
    /// It waits for burstpack, but has left unused the room that it was given, so something else holds it back.
    Stuck,
    /// It runs on the node that an autoscaler would drain next.
    Mover,
}

/// The pods that no scheduler has tried yet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backlog {
    /// How many of them are burstpack's.
    pub pods: usize,
    /// The largest CPU request among those.
    pub largest: u64,
    /// The sum of the others' CPU requests.
    pub foreign: u64,
}

/// A node, without its reserve.
#[derive(Clone, Copy, Debug)]
pub struct Site<'a> {
    /// The loads that are on it or on their way.
    pub node: &'a NodeState,
    /// What their requests leave of it.
    pub free: Amounts,
    /// Those that have arrived.
    pub tenants: &'a [Tenant<'a>],
    /// Whether a taint keeps other schedulers' pods away.
    pub is_dedicated: bool,
}

/// A reserve's CPU request. Zero means that the node should have none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    /// What it should be.
    pub wanted: Millicores,
    /// Any more than this keeps a pod waiting that should not.
    pub most: Millicores,
    /// How much more than `wanted` it may hold for now, for pods that are still in the queue. That *lead* spares the next
    /// binds a write each, and leaves other schedulers no moment in which to take their bursts' room.
    pub longest_lead: Millicores,
}

impl Size {
    /// The size to grow to. Its lead is short of the longest, so that the gap can narrow before the reserve must give way.
    pub fn with_lead(self) -> Millicores {
        self.wanted + self.longest_lead / 3 * 2
    }

    /// Whether a reserve of this `size` has a lead that it may keep.
    pub fn allows_lead(self, size: Millicores) -> bool {
        size.checked_sub(self.wanted).is_some_and(|lead| lead <= self.longest_lead)
    }
}

impl Site<'_> {
    /// The size of the node's reserve while these `seekers` are looking, and the `backlog` is still to come.
    pub fn reserve(&self, policy: &Policy, seekers: &[Seeker<'_>], backlog: Backlog) -> Size {
        let [free_cpu, _, free_slots] = self.free;
        let having = |role| seekers.iter().filter(move |seeker| seeker.role == role && covers(self.free, seeker.claim));
        if !self.node.in_use() || free_slots == 0 {
            return Size::default();
        }
        let accepts = |seeker: &&Seeker<'_>| policy.judge(self.node, seeker.load).is_ok();
        let below = |gap: u64, seeker: &Seeker<'_>| match seeker.claim[0] {
            request if (1..=gap).contains(&request) && !accepts(&seeker) => request - 1,
            _ => gap,
        };

        let mut gap = u64::from(self.node.cpu().spare(policy.alpha_of(self.node))).min(free_cpu);
        if self.is_dedicated {
            let stuck = having(Role::Stuck).filter(accepts).map(|seeker| seeker.claim[0]);
            gap = stuck.fold(self.room_for_one_more(policy, gap), u64::max);
        }
        gap = [Role::Waiting, Role::Stuck, Role::Mover].into_iter().flat_map(having).fold(gap, below);

        let waiting = seekers.iter().filter(|seeker| seeker.role == Role::Waiting);
        let needed = waiting.filter_map(|seeker| self.gap_needed_by(policy, seeker)).max().unwrap_or(0);
        // Safety comes first: another scheduler would take the gap before burstpack could.
        gap = having(Role::Foreign).fold(gap.max(needed), below);

        let leaving = |gap: u64| free_cpu.saturating_sub(gap) as Millicores;
        // An autoscaler that is choosing nodes for a waiting pod must see the true gap.
        let may_lead =
            !self.is_dedicated && backlog.pods >= LONG_QUEUE && seekers.iter().all(|seeker| seeker.role == Role::Mover);
        let narrowest = if may_lead { (gap / 4).max(backlog.largest).saturating_add(backlog.foreign) } else { gap };
        let longest_lead = gap.saturating_sub(narrowest) as Millicores;
        Size { wanted: leaving(gap), most: leaving(needed.min(gap)), longest_lead }
    }

    /// Widens `gap` to the largest request of a tenant that the node could take another like. A bursty pod often fits
    /// where its mean would not, because the node's risk has yet to reach alpha.
    fn room_for_one_more(&self, policy: &Policy, gap: u64) -> u64 {
        let mut larger: Vec<_> = self.tenants.iter().filter(|pod| !pod.load.daemon && pod.claim[0] > gap).collect();
        larger.sort_by_key(|pod| Reverse(pod.claim[0]));
        let fits = |pod: &&Tenant<'_>| policy.judge(self.node, &Load { burst_group: None, ..pod.load.clone() }).is_ok();
        larger.into_iter().find(fits).map_or(gap, |pod| pod.claim[0].min(self.free[0]))
    }

    /// The gap with which the scheduler would find room here for the pod, if need be by evicting others.
    fn gap_needed_by(&self, policy: &Policy, seeker: &Seeker<'_>) -> Option<u64> {
        let mut free = self.free;
        free[2] -= 1;
        if covers(free, seeker.claim) && policy.judge(self.node, seeker.load).is_ok() {
            return Some(seeker.claim[0]);
        }
        let evictable = || self.tenants.iter().filter(|pod| pod.priority < seeker.evicts_below && !pod.load.daemon);
        evictable().next()?;
        let needed = seeker.claim[0].checked_sub(evictable().map(|pod| pod.claim[0]).sum())?;
        let mut node = self.node.clone();
        for pod in evictable() {
            node.remove(policy, pod.id);
            free = std::array::from_fn(|resource| free[resource].saturating_add(pod.claim[resource]));
        }
        (covers(free, seeker.claim) && policy.judge(&node, seeker.load).is_ok()).then_some(needed)
    }
}

/// A node such as an autoscaler would launch.
#[derive(Clone, Debug)]
pub struct NewNode {
    /// It holds nothing but daemons.
    pub idle: NodeState,
    /// What their requests leave of it.
    pub free: Amounts,
}

impl NewNode {
    /// The reserves that up to `most` such nodes would have once they held `pods`. An autoscaler that sees these waiting
    /// beside the pods launches all the nodes at once.
    pub fn reserves_for<'a>(
        &self,
        policy: &Policy,
        pods: impl IntoIterator<Item = Newcomer<'a>>,
        most: usize,
    ) -> Vec<Millicores> {
        let [free_cpu, memory, slots] = self.free;
        let beside_reserve = [free_cpu, memory, slots.saturating_sub(1)];
        let mut packing = Packing::new(policy.clone(), self.idle.clone());
        let mut unrequested = Vec::new();
        for pod in pods {
            let placed = packing.join(pod).or_else(|| packing.open(self.idle.clone(), beside_reserve, pod));
            unrequested.resize(packing.nodes().len(), free_cpu);
            match placed {
                Some(node) if node < most => unrequested[node] -= pod.claim[0],
                Some(_) => break,
                None => {}
            }
        }
        let slack = (f64::from(self.idle.cpu().capacity()) * SLACK_ON_A_NEW_NODE) as Millicores;
        let reserve = |(index, node): (usize, &NodeState)| {
            let spare = node.cpu().spare(policy.alpha_of(node));
            let gap = if index + 1 == unrequested.len() { spare } else { slack };
            (unrequested[index] as Millicores).saturating_sub(gap)
        };
        packing.nodes().iter().enumerate().take(most).map(reserve).filter(|cpu| *cpu > 0).collect()
    }
}

#[cfg(test)]
mod tests;
