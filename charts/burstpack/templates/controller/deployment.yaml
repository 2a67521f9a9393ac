{{- $moves := (.Values.controller).moves | default dict -}}
{{- if include "burstpack.hasController" . -}}
{{- $name := print (include "burstpack.name" .) "-controller" -}}
{{- $values := .Values.controller -}}
{{- if and $moves.enabled (not .Values.webhook.enabled) -}}
{{- fail "controller.moves.enabled needs webhook.enabled, which sends a moved pod's replacement to burstpack" -}}
{{- end -}}
{{- if and $moves.autoscaler (not (.Values.reserves).enabled) -}}
{{- fail "controller.moves.autoscaler needs reserves.enabled, without which an autoscaler adds no node for burstpack" -}}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "controller") | nindent 4 }}
spec:
  replicas: {{ int ($values.replicas | default 1) }}
  selector:
    matchLabels: {{- include "burstpack.selector" (list . "controller") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "burstpack.labels" (list . "controller") | nindent 8 }}
        {{- with $values.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      {{- with $values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "burstpack.podSpec" (list . "controller") | nindent 6 }}
      containers:
        - name: controller
          {{- include "burstpack.image" . | nindent 10 }}
          args:
            - controller
            - {{ print "--prometheus=" $values.prometheus.url | quote }}
            - --lease={{ .Release.Namespace }}/{{ $name }}
            - --scheduler-lease={{ .Release.Namespace }}/{{ include "burstpack.name" . }}
            - --admin-listen={{ include "burstpack.anyAddress" . }}:8080
            - --min-request={{ .Values.webhook.minRequest }}
            - --log-level={{ .Values.logLevel }}
            {{- include "burstpack.policyFlags" . | trim | nindent 12 }}
            {{- range append (.Values.webhook.excludeNamespaces | default list) .Release.Namespace }}
            - {{ print "--exclude-namespace=" . | quote }}
            {{- end }}
            {{- range $flag, $isOn := dict "moves" $moves.enabled "dry-run" $moves.dryRun "autoscaler" $moves.autoscaler "single-replicas" $moves.singleReplicas "dedicated-pool" .Values.dedicatedPool }}
            {{- if $isOn }}
            - --{{ $flag }}
            {{- end }}
            {{- end }}
            {{- range $flag, $limit := dict "moves-per-node" $moves.perNode "moves-per-workload" $moves.perWorkload "moves-per-hour" $moves.perHour "daily-share" $moves.dailyShare }}
            {{- if not (kindIs "invalid" $limit) }}
            - --{{ $flag }}={{ toJson $limit | trimAll "\"" }}
            {{- end }}
            {{- end }}
            {{- with $values.extraArgs }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - name: admin
              containerPort: 8080
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            timeoutSeconds: 5
          resources: {{- toYaml ($values.resources | default dict) | nindent 12 }}
          {{- include "burstpack.containerSecurity" . | nindent 10 }}
      {{- with $values.prometheus.secret }}
          volumeMounts:
            - name: prometheus
              mountPath: /etc/prometheus
              readOnly: true
      volumes:
        - name: prometheus
          secret:
            secretName: {{ quote . }}
      {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "controller") | nindent 4 }}
spec:
  selector: {{- include "burstpack.selector" (list . "controller") | nindent 4 }}
  ports:
    - name: metrics
      port: 8080
{{- else if or $moves.enabled $moves.dryRun -}}
{{- fail "controller.moves needs controller.prometheus.url, which switches the controller on" -}}
{{- end }}
