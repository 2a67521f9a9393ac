{{- $name := include "burstpack.name" . -}}
{{- $budgets := dict "scheduler" $name -}}
{{- if .Values.webhook.enabled }}{{ $_ := set $budgets "webhook" (print $name "-webhook") }}{{ end -}}
{{- range $component, $name := $budgets }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list $ $component) | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "burstpack.selector" (list $ $component) | nindent 6 }}
{{- end }}
