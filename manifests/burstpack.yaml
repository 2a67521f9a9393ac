# Written by manifests/render.sh from charts/burstpack; change those, not this.
# The kube-scheduler image below must have your cluster's minor version.
apiVersion: v1
kind: Namespace
metadata:
  name: burstpack
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# burstpack's own pods are placed first, and no workload preempts them. They evict nobody, so an install or an upgrade does not.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: burstpack
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
value: 1000000000
preemptionPolicy: Never
description: For burstpack's scheduler, webhook and controller.
---
# The highest priority below the system's, so that no workload evicts a reserve. A reserve evicts nobody.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: burstpack-reserves
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: reserve
    app.kubernetes.io/version: "0.2.0"
value: 1000000000
preemptionPolicy: Never
description: For burstpack's reserves alone.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: burstpack
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: burstpack
      app.kubernetes.io/instance: "burstpack"
      app.kubernetes.io/component: scheduler
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: burstpack-webhook
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: burstpack
      app.kubernetes.io/instance: "burstpack"
      app.kubernetes.io/component: webhook
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: burstpack-controller
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: burstpack
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: burstpack-webhook
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: burstpack
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
data:
  config.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    leaderElection:
      # Only the leader asks its extender, so only one ledger hands out room.
      leaderElect: true
      resourceName: burstpack
      resourceNamespace: "burstpack"
    clientConnection:
      qps: 500
      burst: 1000
    # A sample of the nodes could miss every one that burstpack would accept.
    percentageOfNodesToScore: 100
    profiles:
      - schedulerName: burstpack
        # These scores spread pods, or pull them from the node that holds their room. Every filter stays on.
        plugins:
          multiPoint:
            disabled:
              - name: NodeResourcesBalancedAllocation
              - name: ImageLocality
          preScore:
            disabled:
              - name: NodeResourcesFit
          score:
            disabled:
              - name: NodeResourcesFit
        pluginConfig:
          # The default constraints would spread over idle nodes too, so the extender spreads replicas instead.
          - name: PodTopologySpread
            args:
              defaultingType: List
    extenders:
      - urlPrefix: http://127.0.0.1:8888
        filterVerb: filter
        prioritizeVerb: prioritize
        bindVerb: bind
        preemptVerb: preempt
        weight: 5
        httpTimeout: 30s
        nodeCacheCapable: true
        # Otherwise a bind that burstpack refuses would go ahead without it.
        ignorable: false
---
# This owns every reserve, so they go when it does.
apiVersion: v1
kind: ConfigMap
metadata:
  name: burstpack-reserves
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: reserve
    app.kubernetes.io/version: "0.2.0"
data:
  pod.yaml: |
    metadata:
      labels:
        app.kubernetes.io/name: burstpack
        app.kubernetes.io/instance: "burstpack"
        app.kubernetes.io/component: reserve
        app.kubernetes.io/version: "0.2.0"
      annotations:
        cluster-autoscaler.kubernetes.io/safe-to-evict: "true"
    spec:
      priorityClassName: burstpack-reserves
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      # Only the nodes that this selects get a reserve.
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - {key: kubernetes.io/os, operator: NotIn, values: [windows]}
      containers:
        - name: reserve
          image: "registry.k8s.io/pause:3.10"
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
---
# `make manifests` writes this from src/k8s/usage_profile.rs. It is a template, because Helm never upgrades what is in crds/.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usageprofiles.burstpack.io
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
spec:
  group: burstpack.io
  names:
    kind: UsageProfile
    plural: usageprofiles
    singular: usageprofile
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.originalRequest
      name: Original
      type: string
    - jsonPath: .status.request
      name: Request
      type: string
    - jsonPath: .status.peak
      name: Peak
      type: string
    - jsonPath: .status.history.hours
      name: Hours
      type: integer
    - jsonPath: .status.conditions[?(@.type=="RequestLowered")].reason
      name: State
      type: string
    - jsonPath: .status.conditions[?(@.type=="Current")].reason
      name: Profile
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.memory.originalRequest
      name: Original memory
      priority: 1
      type: string
    - jsonPath: .status.memory.request
      name: Memory
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="MemorySized")].reason
      name: Memory state
      priority: 1
      type: string
    - jsonPath: .status.burstGroup
      name: Burst group
      priority: 1
      type: string
    - jsonPath: .status.levels
      name: Levels
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          What burstpack has learnt of the usage of the workload that owns this. Only the
          controller writes it.
        properties:
          status:
            description: What was learnt, and what becomes of the workload's pods.
            nullable: true
            properties:
              applies:
                default: false
                description: Whether pods are given this profile.
                type: boolean
              autoscalers:
                description: >-
                  The autoscalers that depend on its requests. One that is deleted may come back,
                  so it is remembered for a while.
                items:
                  description: An autoscaler that depends on one of a workload's requests.
                  properties:
                    goneSince:
                      description: When it was found to be deleted.
                      format: date-time
                      nullable: true
                      type: string
                    kind:
                      description: HorizontalPodAutoscaler or VerticalPodAutoscaler.
                      type: string
                    name:
                      description: Its name.
                      type: string
                    resource:
                      description: cpu or memory.
                      type: string
                  required:
                  - kind
                  - name
                  - resource
                  type: object
                type: array
              burstGroup:
                description: >-
                  The pods of one group burst together. The name of a group of another namespace
                  starts with that and a slash.
                nullable: true
                type: string
              conditions:
                default: []
                description: >-
                  Current, Applied, RequestLowered, Movable and MemorySized. One that is false
                  says why.
                items:
                  description: A condition is for people. Nothing is decided by it.
                  properties:
                    lastTransitionTime:
                      format: date-time
                      type: string
                    message:
                      type: string
                    reason:
                      type: string
                    status:
                      type: string
                    type:
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
              doubtedUntil:
                description: After an overload, the profile may not fall until then.
                format: date-time
                nullable: true
                type: string
              floor:
                description: After an overload, the workload is taken to use at least this CPU for a while.
                nullable: true
                properties:
                  cpu:
                    description: For each pod.
                    type: string
                  starved:
                    default: false
                    description: >-
                      Whether that was read on a node that stayed full. Until replicas are added, it
                      then counts for a quarter more.
                    type: boolean
                  until:
                    description: When the floor ends.
                    format: date-time
                    type: string
                required:
                - cpu
                - until
                type: object
              history:
                description: What the profile was learnt from.
                nullable: true
                properties:
                  busiestPod:
                    description: A pod that mostly used far more CPU than the others.
                    nullable: true
                    type: string
                  heldBy:
                    description: A reason to doubt that usage shows all of the demand.
                    enum:
                    - Throttled
                    - ReadingsMissing
                    nullable: true
                    type: string
                  hours:
                    description: How many of its hours have readings.
                    format: int64
                    minimum: 0.0
                    type: integer
                  until:
                    description: When the usage ends.
                    format: date-time
                    type: string
                  versions:
                    description: How many versions of the workload ran in them.
                    format: int32
                    maximum: 65535.0
                    minimum: 0.0
                    nullable: true
                    type: integer
                required:
                - hours
                - until
                type: object
              isHandWritten:
                description: Whether they have a profile of their own, which wins.
                type: boolean
              keptBy:
                description: Why they do not.
                nullable: true
                type: string
              lacksReadings:
                description: >-
                  Whether Prometheus lacks recent usage of its pods. They are then neither shrunk
                  nor moved.
                type: boolean
              learntLevels:
                description: The profile without its floor.
                nullable: true
                type: string
              levels:
                description: The profile, as the annotation burstpack.io/levels.
                nullable: true
                type: string
              lowersRequests:
                default: false
                description: Whether new pods get a lower CPU request.
                type: boolean
              memory:
                description: What its containers use of memory, and what they request.
                nullable: true
                properties:
                  hours:
                    description: How many hours of history those are from.
                    format: int64
                    minimum: 0.0
                    nullable: true
                    type: integer
                  keptBy:
                    description: Why pods keep the memory requests that they were written with.
                    nullable: true
                    type: string
                  killedAt:
                    description: When a pod was last killed or evicted for memory.
                    format: date-time
                    nullable: true
                    type: string
                  originalRequest:
                    description: The memory that a pod requests as it is written.
                    nullable: true
                    type: string
                  peaks:
                    additionalProperties:
                      type: string
                    default: {}
                    description: Each container's highest working set.
                    type: object
                  request:
                    description: The memory that a new pod requests, or would under apply.
                    nullable: true
                    type: string
                  resident:
                    description: What a usual pod holds, if that is more than it requests.
                    nullable: true
                    properties:
                      mebibytes:
                        description: For each pod.
                        format: int64
                        minimum: 0.0
                        type: integer
                      until:
                        description: It may not fall until then.
                        format: date-time
                        type: string
                    required:
                    - mebibytes
                    - until
                    type: object
                  written:
                    additionalProperties:
                      type: string
                    default: {}
                    description: >-
                      What each container requests as it is written. A pod that is written otherwise
                      keeps its requests.
                    type: object
                  writtenSince:
                    description: When those last changed.
                    format: date-time
                    nullable: true
                    type: string
                type: object
              minRequest:
                description: >-
                  The least CPU that a pod's request is lowered to, as the workload's own
                  annotation says.
                nullable: true
                type: string
              moves:
                default: []
                description: >-
                  The pods that were evicted in the last day, and any whose replacement is
                  missing or came back to the same node.
                items:
                  description: >-
                    An eviction. It is recorded before it is made, so that no controller makes it
                    again.
                  properties:
                    leavesNode:
                      description: Whether its replacement should avoid that node.
                      type: boolean
                    node:
                      description: Its node.
                      type: string
                    pod:
                      description: The pod's name.
                      type: string
                    progress:
                      description: How far it has come. A move without this is over.
                      nullable: true
                      properties:
                        deadline:
                          description: It has failed unless the replacement is ready by then.
                          format: date-time
                          type: string
                        ownerKind:
                          description: The kind of the object that makes the replacement.
                          type: string
                        ownerName:
                          description: That object's name.
                          type: string
                        replacement:
                          description: The replacement's UID.
                          nullable: true
                          type: string
                        state:
                          description: The last step that it has reached.
                          enum:
                          - Planned
                          - Evicted
                          - Bound
                          - Ready
                          - Failed
                          - Recovered
                          type: string
                      required:
                      - deadline
                      - ownerKind
                      - ownerName
                      - state
                      type: object
                    reason:
                      description: Why it was moved.
                      type: string
                    time:
                      description: When it was recorded.
                      format: date-time
                      type: string
                    uid:
                      description: Its UID.
                      type: string
                  required:
                  - leavesNode
                  - node
                  - pod
                  - reason
                  - time
                  - uid
                  type: object
                type: array
              originalRequest:
                description: The CPU that a pod requests as it is written.
                nullable: true
                type: string
              oversize:
                description: The pods whose profile is too large for every node that they may use.
                enum:
                - All
                - NewVersions
                nullable: true
                type: string
              peak:
                description: The profile's highest level.
                nullable: true
                type: string
              podFloors:
                additionalProperties:
                  description: The least that a workload or a pod is taken to use, after an overload.
                  properties:
                    cpu:
                      description: For each pod.
                      type: string
                    starved:
                      default: false
                      description: >-
                        Whether that was read on a node that stayed full. Until replicas are added, it
                        then counts for a quarter more.
                      type: boolean
                    until:
                      description: When the floor ends.
                      format: date-time
                      type: string
                  required:
                  - cpu
                  - until
                  type: object
                description: By UID, the same for single pods that outgrew the other replicas.
                type: object
              replicas:
                description: While there are floors, how many replicas share the work.
                nullable: true
                properties:
                  now:
                    description: At present.
                    format: int64
                    minimum: 0.0
                    type: integer
                  then:
                    description: When the floors were set.
                    format: int64
                    minimum: 0.0
                    type: integer
                required:
                - now
                - then
                type: object
              request:
                description: The CPU that a new pod requests, or would under apply.
                nullable: true
                type: string
              sharesCores:
                description: >-
                  Whether its pods are Guaranteed, but no kubelet that they may run on gives them
                  cores of their own.
                type: boolean
              trial:
                description: What admission last made of a dry run of the next pod, if anything was amiss.
                properties:
                  changed:
                    default: []
                    description: The resources whose requests it changes in the written pod.
                    items:
                      type: string
                    type: array
                  refusal:
                    description: >-
                      Why it refuses the pod that burstpack makes of it, though it accepts the
                      written one. Pods are then made as written.
                    nullable: true
                    type: string
                type: object
              versions:
                default: []
                description: What each container runs, and what it ran before.
                items:
                  description: One container's image and command.
                  properties:
                    id:
                      description: The image, and a checksum of the command.
                      type: string
                    learnt:
                      description: Whether it has enough history.
                      type: boolean
                    since:
                      description: Since when it has run, unless it ran when the workload was first seen.
                      format: date-time
                      nullable: true
                      type: string
                  required:
                  - id
                  - learnt
                  type: object
                type: array
              writtenRequests:
                additionalProperties:
                  additionalProperties:
                    type: string
                  type: object
                description: >-
                  The written requests that an HPA's targets are converted by, for each resource
                  that is lowered or is about to be.
                type: object
            type: object
        title: UsageProfile
        type: object
    served: true
    storage: true
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: burstpack-controller
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
rules:
  - {apiGroups: [""], resources: [namespaces, nodes, limitranges], verbs: [list, watch]}
  - {apiGroups: [""], resources: [pods], verbs: [list, watch, patch]}
  - {apiGroups: [apps], resources: [daemonsets, deployments, replicasets, statefulsets], verbs: [list, watch]}
  - {apiGroups: [batch], resources: [cronjobs, jobs], verbs: [list, watch]}
  - {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch, patch]}
  - {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list, watch]}
  - {apiGroups: [keda.sh], resources: [scaledobjects], verbs: [list, watch]}
  - {apiGroups: [burstpack.io], resources: [usageprofiles], verbs: [list, watch, create, patch, delete]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create, patch]}
  # To try out a workload's next pod. An admission policy allows the controller nothing but dry runs.
  - {apiGroups: [apps], resources: [replicasets, statefulsets], verbs: [get]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get]}
  - {apiGroups: [""], resources: [pods], verbs: [create]}
  # To replace a pod that waits for the wrong scheduler, and to move pods.
  - {apiGroups: [""], resources: [pods/eviction], verbs: [create]}
  - {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch]}
  # To say what each node's pods really use. An admission policy allows the controller nothing but that annotation.
  - {apiGroups: [""], resources: [nodes], verbs: [patch]}
  - {apiGroups: [""], resources: [pods/resize], verbs: [patch]}
---
# Whoever may view a namespace may see its profiles.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: burstpack-view
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - {apiGroups: [burstpack.io], resources: [usageprofiles], verbs: [get, list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  labels:
    app.kubernetes.io/component: reserve
    app.kubernetes.io/instance: burstpack
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/version: 0.2.0
  name: burstpack-reserves
rules:
  - apiGroups:
    - ""
    resources:
    - pods/resize
    verbs:
    - patch
  - apiGroups:
    - apps
    resources:
    - daemonsets
    verbs:
    - list
    - watch
  - apiGroups:
    - karpenter.sh
    resources:
    - nodeclaims
    verbs:
    - get
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: burstpack-webhook
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
rules:
  # The API server refuses a pod whose request was lowered further than these allow.
  - apiGroups: [""]
    resources: [limitranges]
    verbs: [list, watch]
  # A pod under one of these keeps its request.
  - {apiGroups: [autoscaling], resources: [horizontalpodautoscalers], verbs: [list, watch]}
  - {apiGroups: [autoscaling.k8s.io], resources: [verticalpodautoscalers], verbs: [list, watch]}
  # To find the profile of a new pod's workload.
  - {apiGroups: [apps], resources: [replicasets], verbs: [get, list, watch]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get, list, watch]}
  - {apiGroups: [burstpack.io], resources: [usageprofiles], verbs: [get, list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: burstpack-controller
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: burstpack-controller
subjects:
  - kind: ServiceAccount
    name: burstpack-controller
    namespace: "burstpack"
---
# So that `burstpack explain` can say why a pod keeps its request.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: burstpack-view
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: burstpack-view
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: "burstpack"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: burstpack-kube-scheduler
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: system:kube-scheduler
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: burstpack
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: burstpack-volume-scheduler
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: system:volume-scheduler
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: burstpack
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  labels:
    app.kubernetes.io/component: reserve
    app.kubernetes.io/instance: burstpack
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/version: 0.2.0
  name: burstpack-reserves
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: burstpack-reserves
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: burstpack
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: burstpack-webhook
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: burstpack-webhook
subjects:
  - kind: ServiceAccount
    name: burstpack-webhook
    namespace: "burstpack"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: burstpack-controller
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [burstpack-controller], verbs: [get, update]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [burstpack], verbs: [get]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: burstpack-lease
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
rules:
  # system:kube-scheduler may create any lease, but renew only the default scheduler's.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [burstpack]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  labels:
    app.kubernetes.io/component: reserve
    app.kubernetes.io/instance: burstpack
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/version: 0.2.0
  name: burstpack-reserves
  namespace: burstpack
rules:
  - apiGroups:
    - ""
    resources:
    - pods
    verbs:
    - create
    - patch
  - apiGroups:
    - ""
    resourceNames:
    - burstpack-reserves
    resources:
    - configmaps
    verbs:
    - get
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: burstpack-webhook
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
rules:
  # No pod is sent to a scheduler that does not renew this.
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [burstpack], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: burstpack-controller
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: burstpack-controller
subjects:
  - kind: ServiceAccount
    name: burstpack-controller
    namespace: "burstpack"
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: burstpack-lease
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: burstpack-lease
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: burstpack
---
# Lets the scheduler authenticate callers of its HTTPS port.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: burstpack-authentication-reader
  namespace: kube-system
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: extension-apiserver-authentication-reader
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: burstpack
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  labels:
    app.kubernetes.io/component: reserve
    app.kubernetes.io/instance: burstpack
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/version: 0.2.0
  name: burstpack-reserves
  namespace: burstpack
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: burstpack-reserves
subjects:
  - kind: ServiceAccount
    name: burstpack
    namespace: burstpack
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: burstpack-webhook
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: burstpack-webhook
subjects:
  - kind: ServiceAccount
    name: burstpack-webhook
    namespace: "burstpack"
---
apiVersion: v1
kind: Service
metadata:
  name: burstpack-controller
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
spec:
  selector:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
  ports:
    - name: metrics
      port: 8080
---
apiVersion: v1
kind: Service
metadata:
  name: burstpack
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
spec:
  selector:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
  ports:
    - name: admin
      port: 8080
---
apiVersion: v1
kind: Service
metadata:
  name: burstpack-webhook
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
spec:
  selector:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
  ports:
    - name: https
      port: 10250
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: burstpack-controller
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
  annotations:
    burstpack/replicas: "1"
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: burstpack
      app.kubernetes.io/instance: "burstpack"
      app.kubernetes.io/component: controller
  template:
    metadata:
      labels:
        app.kubernetes.io/name: burstpack
        app.kubernetes.io/instance: "burstpack"
        app.kubernetes.io/component: controller
        app.kubernetes.io/version: "0.2.0"
    spec:
      serviceAccountName: burstpack-controller
      priorityClassName: "burstpack"
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: burstpack
              app.kubernetes.io/instance: "burstpack"
              app.kubernetes.io/component: controller
      nodeSelector:
        kubernetes.io/os: linux
      containers:
        - name: controller
          image: "burstpack:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - controller
            - --lease=burstpack/burstpack-controller
            - --scheduler-lease=burstpack/burstpack
            - --admin-listen=0.0.0.0:8080
            - --min-request=10m
            - --log-level=info
            - --alpha=0.01
            - --policy=rpapc
            - "--exclude-namespace=burstpack"
            - --autoscaler
            - --resize
          ports:
            - name: admin
              containerPort: 8080
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            timeoutSeconds: 5
            # A controller that is short of CPU needs even more of it to start again.
            failureThreshold: 6
          resources:
            limits:
              memory: 1536Mi
            requests:
              cpu: 250m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: burstpack
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: burstpack
      app.kubernetes.io/instance: "burstpack"
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: burstpack
        app.kubernetes.io/instance: "burstpack"
        app.kubernetes.io/component: scheduler
        app.kubernetes.io/version: "0.2.0"
      annotations:
        kubectl.kubernetes.io/default-container: extender
        checksum/config: "ddcd82aefd5ef580fb8b9683dc81c7d42f5ec4514c126bf62d7a88aa1766799f"
    spec:
      serviceAccountName: burstpack
      priorityClassName: "burstpack"
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: burstpack
              app.kubernetes.io/instance: "burstpack"
              app.kubernetes.io/component: scheduler
      nodeSelector:
        kubernetes.io/os: linux
      # As a sidecar, the extender has read the cluster before the scheduler can take the lease, and stops after it.
      initContainers:
        - name: extender
          restartPolicy: Always
          image: "burstpack:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - serve
            # Whoever reaches this port can bind pods, so it stays inside the pod.
            - --listen=127.0.0.1:8888
            - --admin-listen=0.0.0.0:8080
            - --lease=burstpack/burstpack
            - --reserves=burstpack/burstpack-reserves
            - --extender-weight=5
            - --log-level=info
            - --alpha=0.01
            - --policy=rpapc
          ports:
            - name: admin
              containerPort: 8080
          startupProbe:
            httpGet: {path: /readyz, port: 8080}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: 8080}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            timeoutSeconds: 5
          resources:
            limits:
              memory: 640Mi
            requests:
              cpu: 250m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      containers:
        - name: kube-scheduler
          image: "registry.k8s.io/kube-scheduler:v1.37.2"
          imagePullPolicy: IfNotPresent
          command: [kube-scheduler]
          args:
            - --config=/etc/burstpack/config.yaml
            - "--bind-address=0.0.0.0"
          ports:
            - name: https
              containerPort: 10259
          readinessProbe:
            httpGet: {path: /readyz, port: 10259, scheme: HTTPS}
            timeoutSeconds: 5
          # This asks the extender, because a scheduler would keep the lease beside a dead one. A scheduler that hangs
          # stops renewing the lease by itself.
          livenessProbe:
            httpGet: {path: /healthz/scheduler, port: 8080}
            initialDelaySeconds: 15
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 3
            terminationGracePeriodSeconds: 5
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/burstpack
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: burstpack
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: burstpack-webhook
  namespace: "burstpack"
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: burstpack
      app.kubernetes.io/instance: "burstpack"
      app.kubernetes.io/component: webhook
  template:
    metadata:
      labels:
        app.kubernetes.io/name: burstpack
        app.kubernetes.io/instance: "burstpack"
        app.kubernetes.io/component: webhook
        app.kubernetes.io/version: "0.2.0"
    spec:
      serviceAccountName: burstpack-webhook
      priorityClassName: "burstpack"
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: burstpack
              app.kubernetes.io/instance: "burstpack"
              app.kubernetes.io/component: webhook
      nodeSelector:
        kubernetes.io/os: linux
      containers:
        - name: webhook
          image: "burstpack:0.2.0"
          imagePullPolicy: IfNotPresent
          args:
            - webhook
            - --listen=0.0.0.0:10250
            - --tls-cert=/etc/burstpack/tls.crt
            - --tls-key=/etc/burstpack/tls.key
            - --scheduler-lease=burstpack/burstpack
            - --min-request=10m
            - --log-level=info
          ports:
            - name: https
              containerPort: 10250
          readinessProbe:
            httpGet: {path: /healthz, port: 10250, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: 10250, scheme: HTTPS}
            timeoutSeconds: 5
            # A restart only makes things worse for a webhook that is short of CPU.
            failureThreshold: 6
          lifecycle:
            # Keep answering until the Service has stopped sending calls here.
            preStop:
              sleep: {seconds: 5}
          resources:
            limits:
              memory: 128Mi
            requests:
              cpu: 250m
              memory: 32Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: certificate
              mountPath: /etc/burstpack
              readOnly: true
      volumes:
        - name: certificate
          secret:
            secretName: burstpack-webhook-manual
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: burstpack
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
    # Otherwise AKS edits the namespaceSelectors, and the next upgrade conflicts with it.
    admissions.enforcer/disabled: "true"
  annotations:
    admissions.enforcer/disabled: "true"
# Each namespace matches one of the two, and the path tells the webhook whether it has opted in to lower requests.
webhooks:
  # This comes first, so a pod that misses it stays as it was written.
  - name: profiles.burstpack.io
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service:
        name: burstpack-webhook
        namespace: "burstpack"
        port: 10250
        path: /mutate/profiles
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease","burstpack"]
        - {key: burstpack.io/profiles, operator: In, values: [apply]}
        - {key: burstpack.io/managed, operator: NotIn, values: ["false"]}
    reinvocationPolicy: IfNeeded
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
  # It goes by no label, since an HPA is converted for as long as any of its pods is lowered.
  - name: hpas.burstpack.io
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service:
        name: burstpack-webhook
        namespace: "burstpack"
        port: 10250
        path: /mutate/hpas
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease"]
    rules:
      - {operations: [CREATE, UPDATE], apiGroups: [autoscaling], apiVersions: [v2], resources: [horizontalpodautoscalers]}
  - name: mutate.burstpack.io
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service:
        name: burstpack-webhook
        namespace: "burstpack"
        port: 10250
        path: /mutate
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease"]
        - key: burstpack.io/lower-requests
          operator: NotIn
          values: ["true"]
        - {key: burstpack.io/managed, operator: NotIn, values: ["false"]}
    # Another webhook may add a sidecar, whose request must be shared out too.
    reinvocationPolicy: IfNeeded
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
    matchConditions:
      - name: concerns-burstpack
        expression: >-
          object.spec.?schedulerName.orValue('') == 'burstpack' ||
          object.metadata.?annotations.orValue({}).exists(key, key.lowerAscii().startsWith('burstpack.io/'))
  - name: mutate-lower-requests.burstpack.io
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service:
        name: burstpack-webhook
        namespace: "burstpack"
        port: 10250
        path: /mutate/lower-requests
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease"]
        - key: burstpack.io/lower-requests
          operator: In
          values: ["true"]
        - {key: burstpack.io/managed, operator: NotIn, values: ["false"]}
    # Another webhook may add a sidecar, whose request must be shared out too.
    reinvocationPolicy: IfNeeded
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
    matchConditions:
      - name: concerns-burstpack
        expression: >-
          object.spec.?schedulerName.orValue('') == 'burstpack' ||
          object.metadata.?annotations.orValue({}).exists(key, key.lowerAscii().startsWith('burstpack.io/'))
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: burstpack
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: webhook
    app.kubernetes.io/version: "0.2.0"
    # Otherwise AKS edits the namespaceSelectors, and the next upgrade conflicts with it.
    admissions.enforcer/disabled: "true"
  annotations:
    admissions.enforcer/disabled: "true"
# Each namespace matches one of the two, and the path tells the webhook whether it has opted in to lower requests.
webhooks:
  - name: validate.burstpack.io
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service:
        name: burstpack-webhook
        namespace: "burstpack"
        port: 10250
        path: /validate
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease"]
        - key: burstpack.io/lower-requests
          operator: NotIn
          values: ["true"]
    rules:
      - operations: [CREATE, UPDATE]
        apiGroups: ["", apps, batch]
        apiVersions: [v1]
        resources: [pods, replicationcontrollers, deployments, replicasets, statefulsets, daemonsets, jobs, cronjobs]
    matchConditions:
      - name: concerns-burstpack
        expression: >-
          [object.?metadata, object.?spec.?template.?metadata, object.?spec.?jobTemplate.?spec.?template.?metadata]
          .exists(metadata, metadata.?annotations.orValue({}).exists(key, key.lowerAscii().startsWith('burstpack.io/')))
  - name: validate-lower-requests.burstpack.io
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service:
        name: burstpack-webhook
        namespace: "burstpack"
        port: 10250
        path: /validate/lower-requests
    namespaceSelector:
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: ["kube-system","kube-public","kube-node-lease"]
        - key: burstpack.io/lower-requests
          operator: In
          values: ["true"]
    rules:
      - operations: [CREATE, UPDATE]
        apiGroups: ["", apps, batch]
        apiVersions: [v1]
        resources: [pods, replicationcontrollers, deployments, replicasets, statefulsets, daemonsets, jobs, cronjobs]
    matchConditions:
      - name: concerns-burstpack
        expression: >-
          [object.?metadata, object.?spec.?template.?metadata, object.?spec.?jobTemplate.?spec.?template.?metadata]
          .exists(metadata, metadata.?annotations.orValue({}).exists(key, key.lowerAscii().startsWith('burstpack.io/')))
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: burstpack-lease
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
spec:
  priorityLevelConfiguration:
    name: leader-election
  matchingPrecedence: 200
  distinguisherMethod:
    type: ByUser
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: burstpack
            namespace: "burstpack"
      resourceRules:
        - apiGroups: ["coordination.k8s.io"]
          resources: ["leases"]
          verbs: ["*"]
          namespaces: ["*"]
          clusterScope: true
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: burstpack
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: scheduler
    app.kubernetes.io/version: "0.2.0"
spec:
  priorityLevelConfiguration:
    name: workload-high
  matchingPrecedence: 800
  distinguisherMethod:
    type: ByUser
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: burstpack
            namespace: "burstpack"
      resourceRules:
        - apiGroups: ["*"]
          resources: ["*"]
          verbs: ["*"]
          namespaces: ["*"]
          clusterScope: true
---
# RBAC cannot tell a dry run from the real thing, and whoever can create pods in a namespace can read its Secrets.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: burstpack-controller
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
spec:
  matchConstraints:
    resourceRules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
  matchConditions:
    - name: is-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:burstpack:burstpack-controller'
  validations:
    - expression: has(request.dryRun) && request.dryRun
      message: burstpack's controller may create pods only in a dry run
---
# RBAC cannot tell an annotation from a label or a taint, and whoever can change those can steer pods.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: burstpack-measurements
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
spec:
  matchConstraints:
    resourceRules:
      - {operations: [UPDATE], apiGroups: [""], apiVersions: [v1], resources: [nodes]}
  matchConditions:
    - name: is-the-controller
      expression: request.userInfo.username == 'system:serviceaccount:burstpack:burstpack-controller'
  variables:
    - {name: before, expression: "oldObject.metadata.?annotations.orValue({})"}
    - {name: after, expression: "object.metadata.?annotations.orValue({})"}
  validations:
    - expression: >-
        object.?spec == oldObject.?spec
        && object.metadata.?labels == oldObject.metadata.?labels
        && object.metadata.?finalizers == oldObject.metadata.?finalizers
        && object.metadata.?ownerReferences == oldObject.metadata.?ownerReferences
        && [variables.before, variables.after].all(annotations, annotations.all(key,
          key == 'burstpack.io/measured' || variables.before[?key] == variables.after[?key]))
      message: burstpack's controller may change nothing of a node but the annotation burstpack.io/measured
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: burstpack-controller
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
spec:
  policyName: burstpack-controller
  validationActions: [Deny]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: burstpack-measurements
  labels:
    app.kubernetes.io/name: burstpack
    app.kubernetes.io/instance: "burstpack"
    app.kubernetes.io/component: controller
    app.kubernetes.io/version: "0.2.0"
spec:
  policyName: burstpack-measurements
  validationActions: [Deny]
