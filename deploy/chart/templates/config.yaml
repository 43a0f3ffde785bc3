{{- if hasKey .Values.files "snf.yaml" }}{{ fail "files must not hold snf.yaml; put its content under config" }}{{ end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-config-{{ include "snf.revision" . }}
  labels: {{- include "snf.labels" . | nindent 4 }}
immutable: true
data: {{ merge (dict "snf.yaml" (toJson .Values.config)) .Values.files | toJson }}
---
# The manager makes each unit and logger from this.
{{- $pod := include "snf.pod" (dict "root" . "role" "worker") | fromYaml }}
{{- $_ := set $pod.metadata "name" .Release.Name }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-worker
  labels: {{- include "snf.labels" . | nindent 4 }}
data:
  pod.json: {{ toJson $pod | quote }}
{{- if not .Values.existingSecret }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "snf.labels" . | nindent 4 }}
data:
  key: {{ lookup "v1" "Secret" .Release.Namespace .Release.Name | dig "data" "key" (randAlphaNum 48 | b64enc) }}
{{- end }}
