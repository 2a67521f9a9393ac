//! Faults in the middle of a rollout. Through each, no node goes above alpha, no pod is lost and no hold leaks.

mod binds;
mod crashes;
mod intruders;
mod proxy;
mod rollout;
mod watches;
