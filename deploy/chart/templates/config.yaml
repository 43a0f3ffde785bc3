{{- if hasKey .Values.files "snf.yaml" }}{{ fail "files must not hold snf.yaml; put its content under config" }}{{ end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-config-{{ include "snf.revision" . }}
  labels: {{- include "snf.labels" . | nindent 4 }}
data: {{ merge (dict "snf.yaml" (toJson .Values.config)) .Values.files | toJson }}
---
# The manager makes each unit and logger from this. It owns what the pods make, so that all goes with the release.
{{- $pod := include "snf.pod" (dict "root" . "role" "worker") | fromYaml }}
{{- $_ := set $pod.metadata "name" .Release.Name }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-worker
  labels:
    {{- include "snf.labels" . | nindent 4 }}
    snf/digest: {{ pick .Values "config" "files" | toJson | sha256sum | trunc 10 | quote }}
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
