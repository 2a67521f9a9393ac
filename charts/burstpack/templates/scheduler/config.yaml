apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "burstpack.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "scheduler") | nindent 4 }}
data:
  config.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    leaderElection:
      # Only the leader asks its extender, so only one ledger hands out room.
      leaderElect: true
      resourceName: {{ include "burstpack.name" . }}
      resourceNamespace: {{ .Release.Namespace | quote }}
    clientConnection:
      qps: {{ int .Values.scheduler.qps }}
      burst: {{ int .Values.scheduler.burst }}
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
          {{- if .Values.dedicatedPool }}
          - name: NodeAffinity
            args:
              addedAffinity:
                requiredDuringSchedulingIgnoredDuringExecution:
                  nodeSelectorTerms:
                    - matchExpressions:
                        - key: burstpack.io/pool
                          operator: Exists
          {{- end }}
    extenders:
      - urlPrefix: http://127.0.0.1:8888
        filterVerb: filter
        prioritizeVerb: prioritize
        bindVerb: bind
        preemptVerb: preempt
        weight: {{ int .Values.extenderWeight }}
        httpTimeout: 30s
        nodeCacheCapable: true
        # Otherwise a bind that burstpack refuses would go ahead without it.
        ignorable: false
