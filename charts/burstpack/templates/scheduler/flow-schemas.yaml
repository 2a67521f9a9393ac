{{- if (.Values.flowSchema).enabled }}
{{- $name := include "burstpack.name" . }}
{{- /* The priority levels of the cluster's own scheduler. Any other ServiceAccount shares a level with every workload. */}}
{{- range list
  (dict "suffix" "-lease" "level" "leader-election" "precedence" 200 "group" "coordination.k8s.io" "resource" "leases")
  (dict "suffix" "" "level" "workload-high" "precedence" 800 "group" "*" "resource" "*") }}
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: {{ $name }}{{ .suffix }}
  labels: {{- include "burstpack.labels" (list $ "scheduler") | nindent 4 }}
spec:
  priorityLevelConfiguration:
    name: {{ .level }}
  matchingPrecedence: {{ .precedence }}
  distinguisherMethod:
    type: ByUser
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: {{ $name }}
            namespace: {{ $.Release.Namespace | quote }}
      resourceRules:
        - apiGroups: [{{ quote .group }}]
          resources: [{{ quote .resource }}]
          verbs: ["*"]
          namespaces: ["*"]
          clusterScope: true
{{- end }}
{{- end }}
