{{- if (.Values.networkPolicy).enabled -}}
{{- $component := "app.kubernetes.io/component" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "burstpack.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "scheduler") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- omit (include "burstpack.selector" (list . "scheduler") | fromYaml) $component | toYaml | nindent 6 }}
    matchExpressions:
      - {key: {{ $component }}, operator: In, values: [scheduler, controller]}
  policyTypes: [Ingress]
  {{- /* A rule with an empty list of peers would admit everyone. */}}
  {{- with .Values.networkPolicy.from }}
  ingress:
    - from: {{- toYaml . | nindent 8 }}
      ports:
        - port: 8080
        - port: 10259
  {{- end }}
{{- end }}
