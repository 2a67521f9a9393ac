{{- if and .Values.webhook.enabled (eq .Values.webhook.certificate.source "cert-manager") -}}
{{- $name := include "burstpack.name" . -}}
{{- $labels := include "burstpack.labels" (list . "webhook") -}}
# A long-lived authority signs the serving certificate, so a renewal does not change what the API server trusts.
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: {{ $name }}-self-signed
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-ca
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  isCA: true
  commonName: {{ $name }}-ca
  duration: 87600h
  privateKey:
    rotationPolicy: Never
  secretName: {{ $name }}-ca
  issuerRef:
    name: {{ $name }}-self-signed
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: {{ $name }}-ca
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  ca:
    secretName: {{ $name }}-ca
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-webhook
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- $labels | nindent 4 }}
spec:
  dnsNames:
    - {{ $name }}-webhook.{{ .Release.Namespace }}.svc
  privateKey:
    rotationPolicy: Always
  secretName: {{ include "burstpack.webhookSecret" . }}
  issuerRef:
    name: {{ $name }}-ca
{{- end }}
