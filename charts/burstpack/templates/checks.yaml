{{- if eq (toString .Values.enabled) "false" -}}
{{- fail "enabled is false, but only a parent chart can leave this one out; give the dependency condition: burstpack.enabled" -}}
{{- end -}}

{{- /* Each release has a lease of its own, so two would both hand out the same room. */ -}}
{{- range (lookup "rbac.authorization.k8s.io/v1" "ClusterRoleBinding" "" "").items -}}
{{- $labels := .metadata.labels | default dict -}}
{{- if and (eq (get $labels "app.kubernetes.io/name") "burstpack") (eq .roleRef.name "system:kube-scheduler") .subjects -}}
{{- $other := printf "%s/%s" (first .subjects).namespace (get $labels "app.kubernetes.io/instance") -}}
{{- if ne $other (printf "%s/%s" $.Release.Namespace $.Release.Name) -}}
{{- fail (printf "burstpack is already installed, as the release %s. One release serves the whole cluster, and two would both lead the scheduler burstpack. Upgrade that release, or uninstall it first." $other) -}}
{{- end -}}
{{- end -}}
{{- end -}}
