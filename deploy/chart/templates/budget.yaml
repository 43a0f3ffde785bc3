{{- /* The manager writes the budget of the units and loggers, since their number changes. */}}
{{- range $role := list "manager" "controller" }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ $.Release.Name }}-{{ $role }}
  labels: {{- include "snf.labels" $ | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "snf.labels" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $role }}
{{- end }}
