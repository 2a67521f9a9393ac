apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "burstpack.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "burstpack.labels" (list . "scheduler") | nindent 4 }}
spec:
  replicas: {{ int .Values.scheduler.replicas }}
  selector:
    matchLabels: {{- include "burstpack.selector" (list . "scheduler") | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "burstpack.labels" (list . "scheduler") | nindent 8 }}
        {{- with .Values.scheduler.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      annotations:
        kubectl.kubernetes.io/default-container: extender
        checksum/config: {{ include (print .Template.BasePath "/scheduler/config.yaml") . | sha256sum | quote }}
        {{- with .Values.scheduler.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      serviceAccountName: {{ include "burstpack.name" . }}
      {{- include "burstpack.podSpec" (list . "scheduler") | nindent 6 }}
      # As a sidecar, the extender has read the cluster before the scheduler can take the lease, and stops after it.
      initContainers:
        - name: extender
          restartPolicy: Always
          {{- include "burstpack.image" . | nindent 10 }}
          args:
            - serve
            # Whoever reaches this port can bind pods, so it stays inside the pod.
            - --listen=127.0.0.1:8888
            - --admin-listen={{ include "burstpack.anyAddress" . }}:8080
            - --lease={{ .Release.Namespace }}/{{ include "burstpack.name" . }}
            {{- if (.Values.reserves).enabled }}
            - --reserves={{ .Release.Namespace }}/{{ include "burstpack.name" . }}-reserves
            {{- end }}
            - --extender-weight={{ int .Values.extenderWeight }}
            - --log-level={{ .Values.logLevel }}
            {{- include "burstpack.policyFlags" . | trim | nindent 12 }}
            {{- if not (kindIs "invalid" .Values.shortlist) }}
            - --shortlist={{ int .Values.shortlist }}
            {{- end }}
            {{- with .Values.extender.extraArgs }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - name: admin
              containerPort: 8080
          startupProbe:
            httpGet: {path: /readyz, port: 8080}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /readyz, port: 8080}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: 8080}
            timeoutSeconds: 5
          resources: {{- toYaml .Values.extender.resources | nindent 12 }}
          {{- include "burstpack.containerSecurity" . | nindent 10 }}
      containers:
        - name: kube-scheduler
          image: {{ printf "%s:%s" .Values.scheduler.image.repository (include "burstpack.schedulerTag" .) | quote }}
          imagePullPolicy: {{ .Values.scheduler.image.pullPolicy }}
          command: [kube-scheduler]
          args:
            - --config=/etc/burstpack/config.yaml
            - "--bind-address={{ include "burstpack.anyAddress" . | trimAll "[]" }}"
            {{- with .Values.scheduler.extraArgs }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            - name: https
              containerPort: 10259
          readinessProbe:
            httpGet: {path: /readyz, port: 10259, scheme: HTTPS}
            timeoutSeconds: 5
          # This asks the extender, because a scheduler would keep the lease beside a dead one. A scheduler that hangs
          # stops renewing the lease by itself.
          livenessProbe:
            httpGet: {path: /healthz/scheduler, port: 8080}
            initialDelaySeconds: 15
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 3
            terminationGracePeriodSeconds: 5
          resources: {{- toYaml .Values.scheduler.resources | nindent 12 }}
          {{- include "burstpack.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - name: config
              mountPath: /etc/burstpack
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: {{ include "burstpack.name" . }}
