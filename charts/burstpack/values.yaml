# null leaves a setting at burstpack's default; `burstpack serve --help` shows each.

# The largest chance of CPU overload that a node may have.
alpha: 0.01
# The strictest alpha that a pod may ask for. A strict pod holds its whole node to that bound.
minPodAlpha: null
# How to choose among the nodes that are safe: rpapc, rpap or ffr.
policy: rpapc
# Where pods that burst often are kept apart from those that burst seldom: a share, auto or paper. `burstpack tune` finds values for your workloads.
pMax: null
# Where pods with small bursts are kept apart from those with large ones, in the same form.
sMin: null
# Leave a pod Pending rather than put it on a node of another group.
strictGroups: false
# Keep the replicas of a workload on two or more nodes, and in two or more zones where the nodes in use allow it.
spreadReplicas: true
# How many of the best nodes the scheduler chooses among; 0 is every node that fits.
shortlist: null
# Packing against a pod's soft preferences. At 1 preferences win. At 5 they choose among the nodes in use, but do not
# open a new one. From 47 packing always wins.
extenderWeight: 5

# Place pods only on nodes labelled burstpack.io/pool, and let those pods tolerate the taint of that name.
dedicatedPool: false

# Run an idle pod on each node in use, whose CPU request stands for the room that bursts need. Node autoscalers and other
# schedulers then see how full the node is. See docs/autoscalers.md.
reserves:
  # With false, no request is lowered unless there is a dedicatedPool.
  enabled: true
  image:
    repository: registry.k8s.io/pause
    tag: "3.10"
    pullPolicy: IfNotPresent
  # For example, to keep a service mesh from adding its sidecar.
  podAnnotations: {}
  podLabels: {}

# The controller keeps requests and HPAs in step with profiles. See docs/controller.md.
controller:
  prometheus:
    # With this, the controller learns profiles for the namespaces labelled burstpack.io/profiles.
    url: ""
    # A Secret to mount at /etc/prometheus, for flags such as --token-file=/etc/prometheus/token.
    secret: ""
  resize:
    # Give running pods their requests in place, with no restart, and give the written ones back when they must have them.
    enabled: true
    # The most pods to resize in a minute; 120 by default.
    perMinute: null
  # Lower memory requests too, to each container's highest working set and 15% more. None is ever raised.
  sizeMemory: false
  # Lower the requests of pods under an HPA that scales by utilisation. The HPA gets the same target as an absolute value.
  convertHpas: false
  moves:
    # Evict pods of the namespaces labelled apply from a node that is above alpha or short of memory.
    repair: true
    # Evict such pods to save nodes too.
    enabled: false
    # Write an event for each pod that would be moved, and evict none.
    dryRun: false
    # When a repair has no place, ask a node autoscaler for a node and wait for it. Without reserves, none is asked for.
    autoscaler: true
    # Move a workload's only pod too. The workload is down until the replacement is ready.
    singleReplicas: false
    # Move pods that have an emptyDir, which lose what is in it.
    emptyDir: false
    # The most moves from one node in an hour; 30 by default.
    perNode: null
    # The most moves of one workload in an hour; 10 by default.
    perWorkload: null
    # The most moves in an hour; 100 by default.
    perHour: null
    # The share of the pods that may be moved in a day; 0.1 by default.
    dailyShare: null
  # Further flags; `burstpack controller --help` shows each.
  extraArgs: []
  # 0 is the emergency stop.
  replicas: 1
  # With less CPU, it misses its probe or loses its lease on a busy node, and restarts.
  resources:
    requests:
      cpu: 250m
      memory: 256Mi
    limits:
      memory: 1536Mi
  # Empty for the chart's own class, which is above every workload's and preempts nobody.
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  podAnnotations: {}
  podLabels: {}

# No image is published: build one from the Dockerfile.
image:
  repository: burstpack
  # Empty for the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# A level, or a filter such as info,burstpack=debug.
logLevel: info
# Listen on IPv6 too. IPv6 clusters need this.
ipv6: false

# The scheduler's pods: the stock kube-scheduler, with the extender as its sidecar.
scheduler:
  replicas: 2
  image:
    repository: registry.k8s.io/kube-scheduler
    # Empty for the cluster's version at the last install or upgrade.
    tag: ""
    pullPolicy: IfNotPresent
  # The scheduler's rate limit towards the API server. The stock one is 50 requests a second.
  qps: 500
  burst: 1000
  extraArgs: []
  resources:
    requests:
      cpu: 100m
      memory: 256Mi
  # Empty for the chart's own class, which is above every workload's and preempts nobody.
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  podAnnotations: {}
  podLabels: {}

extender:
  extraArgs: []
  # Memory grows with the cluster. The request covers about 3,000 nodes, and the limit Kubernetes' largest cluster with
  # room to spare: see docs/performance.md.
  resources:
    requests:
      cpu: 250m
      memory: 256Mi
    limits:
      memory: 640Mi

# Without the webhook, pods must set schedulerName: burstpack and their own CPU request.
webhook:
  enabled: true
  replicas: 2
  # The firewalls of managed control planes already allow the kubelet's port. Choose another with hostNetwork, or on Fargate.
  port: 10250
  # For a control plane that cannot reach pod addresses, as on EKS with an overlay network.
  hostNetwork: false
  # While the webhook is down, Ignore hands annotated pods to the default scheduler, and Fail refuses them.
  # Pods without burstpack's annotations never wait for it.
  failurePolicy: Ignore
  # No container's CPU request is lowered below this.
  minRequest: 10m
  # Left alone, as kube-system, kube-public and kube-node-lease always are.
  excludeNamespaces: []
  certificate:
    # helm: made at install and kept through upgrades.
    # cert-manager: issued and renewed by cert-manager. Choose this if you render with `helm template`, as Argo CD does.
    # manual: you create the Secret; manifests/webhook-certificate.sh does so.
    source: helm
  # It uses little CPU, but its request is its share of a busy node. With less, its answers there come too late.
  resources:
    requests:
      cpu: 250m
      memory: 32Mi
    limits:
      memory: 128Mi
  # Empty for the chart's own class, which is above every workload's and preempts nobody.
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  podAnnotations: {}
  podLabels: {}

# Give the scheduler's calls to the API server the priority of the cluster's own scheduler.
flowSchema:
  enabled: true

# Let only these peers read the metrics and explanations of the scheduler and the controller, which name pods, workloads and nodes.
networkPolicy:
  enabled: false
  from:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring

# This and prometheusRule need Prometheus Operator, and `enabled: auto` makes them only where it is installed. `labels` are whatever your Prometheus or Grafana selects by.
serviceMonitor:
  enabled: false
  interval: 30s
  # Two series for each pod with a profile, from which the rules list the pods that outgrow theirs.
  podMetrics: true
  labels: {}
prometheusRule:
  enabled: false
  # Where you serve docs/runbooks.md. Each alert then gets a runbook_url that points to its section.
  runbookUrl: ""
  labels: {}
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

# For every pod. On OpenShift, set runAsUser and runAsGroup to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile:
    type: RuntimeDefault
