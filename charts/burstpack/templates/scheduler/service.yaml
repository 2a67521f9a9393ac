apiVersion: v1
kind: Service
metadata:
  name: {{ include "burstpack.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "scheduler") | nindent 4 }}
spec:
  selector: {{- include "burstpack.selector" (list . "scheduler") | nindent 4 }}
  ports:
    - name: admin
      port: 8080
