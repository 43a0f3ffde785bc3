# Names the leading controller. It also owns the units and loggers, so that they go when the release does.
apiVersion: coordination.k8s.io/v1
kind: Lease
metadata:
  name: {{ .Release.Name | quote }}
  labels: {{- include "snf.labels" . | nindent 4 }}
