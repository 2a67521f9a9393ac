//! Faults in the middle of a rollout. Through each, no node goes above alpha, no pod is lost and no hold leaks.

mod binds;
mod crashes;
mod etcd;
mod intruders;
mod load;
mod proxy;
mod rollout;
mod takeover;
mod watches;
