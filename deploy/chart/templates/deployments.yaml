{{- /* A claim may be mountable on one node only. */}}
{{- $managers := empty .Values.dataClaim | ternary (.Values.managers | default 2) 1 }}
{{- range $role, $replicas := dict "manager" $managers "controller" .Values.controllers }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $.Release.Name }}-{{ $role }}
  labels: {{- include "snf.labels" $ | nindent 4 }}
spec:
  replicas: {{ $replicas }}
  # A manager sets up only controllers of its own revision.
  strategy: { type: Recreate }
  selector:
    matchLabels:
      {{- include "snf.labels" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $role }}
  template: {{- include "snf.pod" (dict "root" $ "role" $role) | nindent 4 }}
{{- end }}
