//! From usage in Prometheus to placed pods.
