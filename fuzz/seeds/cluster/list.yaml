kind: List
items:
  - kind: Node
    metadata: {name: a}
    status: {allocatable: {cpu: "8", memory: 32Gi, pods: "110"}}
  - kind: Pod
    metadata: {name: web, namespace: shop, annotations: {burstpack.io/p: "0.1", burstpack.io/s: "2"}}
    spec: {nodeName: a, containers: [{name: app, resources: {requests: {cpu: 500m, memory: 1Gi}}}]}
