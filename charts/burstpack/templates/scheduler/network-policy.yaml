{{- if (.Values.networkPolicy).enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "burstpack.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "scheduler") | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "burstpack.selector" (list . "scheduler") | nindent 6 }}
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
