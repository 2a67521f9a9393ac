//! burstpack under real etcd, kube-apiserver, kube-scheduler, Helm and Prometheus. Run with `make e2e`.

mod install;
mod learning;
