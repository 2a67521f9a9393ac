# `make manifests` writes this from src/k8s/usage_profile.rs. It is a template, because Helm never upgrades what is in crds/.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usageprofiles.burstpack.io
  labels: {{- include "burstpack.labels" (list . "controller") | nindent 4 }}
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
