#!/usr/bin/env bash
# Prints burstpack.yaml: the chart, with no private key. Arguments go to Helm, so for another Kubernetes version:
#
#   manifests/render.sh --kube-version 1.34.4 | kubectl apply -f -
set -euo pipefail
cd "$(dirname "$0")/.."

cat <<'YAML'
# Written by manifests/render.sh from charts/burstpack; change those, not this.
# The kube-scheduler image below must have your cluster's minor version.
apiVersion: v1
kind: Namespace
metadata:
  name: burstpack
  labels:
    pod-security.kubernetes.io/enforce: restricted
YAML
tested=$(awk '$1 == "k8s.io/kubernetes" { print $2 }' tests/tools/kubernetes/go.mod)
helm template burstpack charts/burstpack --namespace burstpack --kube-version "$tested" \
  --set webhook.certificate.source=manual "$@" | grep -v -e '^# Source: ' -e '^$'
