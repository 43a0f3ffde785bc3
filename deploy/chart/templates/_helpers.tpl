{{/* Pods that differ in any of this must not work together. It is all but the NFs, which a reload changes. */}}
{{- define "snf.revision" -}}
{{- $settings := omit (.Values.config | default dict) "nf" | toJson -}}
{{- $fixed := list .Chart.AppVersion $settings (pick .Values "image" "configPath" "tunnel" "events" "existingSecret") -}}
{{- range $name, $text := .Values.files -}}
{{- /* A file that the settings name is a strategy. */ -}}
{{- if or (contains (printf "/%s\"" $name) $settings) (contains (quote $name) $settings) -}}
{{- $fixed = append $fixed $text -}}
{{- end -}}
{{- end -}}
{{- toJson $fixed | sha256sum | trunc 10 -}}
{{- end }}

{{/* A wish to stay off the nodes of other pods of the release. It takes `root`, `weight`, `label` and `value`. */}}
{{- define "snf.apart" -}}
- weight: {{ .weight }}
  podAffinityTerm:
    topologyKey: kubernetes.io/hostname
    labelSelector:
      matchLabels:
        {{- include "snf.labels" .root | nindent 8 }}
        {{ .label }}: {{ quote .value }}
{{- end }}

{{- define "snf.labels" -}}
app.kubernetes.io/name: snf
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* What all pods share. It takes `root`, and `role`: manager, controller or worker. */}}
{{- define "snf.pod" -}}
{{- $values := .root.Values -}}
{{- $name := .root.Release.Name -}}
{{- $isManager := eq .role "manager" -}}
metadata:
  labels:
    {{- include "snf.labels" .root | nindent 4 }}
    app.kubernetes.io/component: {{ .role }}
    snf/revision: {{ include "snf.revision" .root | quote }}
spec:
  {{- if eq .role "worker" }}
  automountServiceAccountToken: false
  # A unit or logger that has ended is replaced by one with a new id.
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  {{- else }}
  serviceAccountName: {{ $name }}-{{ .role }}
  terminationGracePeriodSeconds: 10
  {{- end }}
  {{- $tolerations := $values.tolerations | default list }}
  {{- if ne .role "worker" }}
  {{- $component := "app.kubernetes.io/component" }}
  affinity:
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        {{- include "snf.apart" (dict "root" .root "weight" 100 "label" $component "value" .role) | nindent 8 }}
        {{- include "snf.apart" (dict "root" .root "weight" 30 "label" $component "value" ($isManager | ternary "controller" "manager")) | nindent 8 }}
        {{- if $isManager }}
        {{- include "snf.apart" (dict "root" .root "weight" 30 "label" "snf/leader" "value" "true") | nindent 8 }}
        {{- end }}
  {{- /* By default a pod on a lost node is replaced only after five minutes. */}}
  {{- range $key := list "node.kubernetes.io/unreachable" "node.kubernetes.io/not-ready" }}
  {{- if not (contains (quote $key) (toJson $values.tolerations)) }}
  {{- $tolerations = append $tolerations (dict "key" $key "operator" "Exists" "effect" "NoExecute" "tolerationSeconds" 0) }}
  {{- end }}
  {{- end }}
  {{- end }}
  enableServiceLinks: false
  imagePullSecrets: {{ toJson $values.imagePullSecrets }}
  nodeSelector: {{ toJson $values.nodeSelector }}
  tolerations: {{ toJson $tolerations }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 1000
    runAsGroup: 1000
    fsGroup: 1000
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: snf
      image: {{ $values.image | quote }}
      imagePullPolicy: {{ $values.imagePullPolicy }}
      {{- if $isManager }}
      command: [node, /opt/snf/dist/cli.js, serve, --kubernetes]
      args:
        - {{ printf "--config=%s" ($values.configPath | default "/etc/snf/config/snf.yaml") | quote }}
        - --admin=0.0.0.0:9464
        {{- with $values.tunnel }}
        {{- if not (has .kind (list "vxlan" "geneve")) }}{{ fail "tunnel.kind must be vxlan or geneve" }}{{ end }}
        {{- if not (has .mode (list "inline" "mirror" "gwlb")) }}{{ fail "tunnel.mode must be inline, mirror or gwlb" }}{{ end }}
        {{- if not .peers }}{{ fail "tunnel.peers must list who may send tunnel packets, such as [192.0.2.0/24]" }}{{ end }}
        - --{{ .kind }}=0.0.0.0:{{ .port }}
        {{- range .peers }}
        - {{ printf "--peer=%s" . | quote }}
        {{- end }}
        {{- if ne .mode "inline" }}
        - --{{ .mode }}
        {{- end }}
        {{- end }}
        {{- if $values.events }}
        - --events=-
        {{- end }}
        {{- range $values.extraArgs }}
        - {{ quote . }}
        {{- end }}
      {{- else }}
      command: [node, /opt/snf/dist/worker.js]
      args: [snf-{{ .role }}]
      {{- end }}
      env:
        - { name: SNF_POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
        - { name: SNF_POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
        - { name: SNF_POD_UID, valueFrom: { fieldRef: { fieldPath: metadata.uid } } }
        - { name: SNF_NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
        - { name: SNF_RELEASE, value: {{ quote $name }} }
        - { name: SNF_LEASE, value: {{ $isManager | ternary (printf "%s-manager" $name) $name | quote }} }
        - { name: SNF_KEY_FILE, value: /etc/snf/key/key }
        {{- if $isManager }}
        - { name: SNF_POD_TEMPLATE, value: /etc/snf/worker/pod.json }
        - { name: SNF_CONFIG_FOLDER, value: /etc/snf/config }
        {{- end }}
      ports:
        - { name: mesh, containerPort: 7400 }
        - { name: admin, containerPort: 9464 }
        {{- if eq .role "controller" }}
        - { name: tunnel, containerPort: {{ $values.tunnel.port }}, protocol: UDP }
        {{- end }}
      {{- /* A manager that stands by serves no traffic, and is as it should be. */}}
      readinessProbe: { httpGet: { path: {{ $isManager | ternary "/healthz" "/readyz" }}, port: admin }, periodSeconds: 2, timeoutSeconds: 2 }
      # Loading a large rule set keeps a process busy for long.
      livenessProbe: { httpGet: { path: /healthz, port: admin }, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 12 }
      resources: {{ get $values.resources .role | toJson }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: config, mountPath: /etc/snf/config, readOnly: true }
        - { name: key, mountPath: /etc/snf/key, readOnly: true }
        - { name: tmp, mountPath: /tmp }
        {{- if $isManager }}
        - { name: worker, mountPath: /etc/snf/worker, readOnly: true }
        {{- if $values.dataClaim }}
        - { name: data, mountPath: /data }
        {{- end }}
        {{- end }}
  volumes:
    - { name: config, configMap: { name: {{ $name }}-config-{{ include "snf.revision" .root }} } }
    - { name: key, secret: { secretName: {{ $values.existingSecret | default $name | quote }}, defaultMode: 288 } }
    - { name: tmp, emptyDir: {} }
    {{- if $isManager }}
    - { name: worker, configMap: { name: {{ $name }}-worker } }
    {{- with $values.dataClaim }}
    - { name: data, persistentVolumeClaim: { claimName: {{ quote . }} } }
    {{- end }}
    {{- end }}
{{- end }}
