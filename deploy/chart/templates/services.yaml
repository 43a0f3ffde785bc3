apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-tunnel
  labels: {{- include "snf.labels" . | nindent 4 }}
spec:
  type: {{ .Values.tunnel.serviceType }}
  {{- if ne .Values.tunnel.serviceType "ClusterIP" }}
  # Keeps the sender's address, which is checked against the peers and replied to.
  externalTrafficPolicy: Local
  {{- end }}
  selector:
    {{- include "snf.labels" . | nindent 4 }}
    snf/leader: "true"
  ports: [{ name: tunnel, port: {{ .Values.tunnel.port }}, protocol: UDP }]
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-admin
  labels: {{- include "snf.labels" . | nindent 4 }}
spec:
  selector:
    {{- include "snf.labels" . | nindent 4 }}
    snf/active: "true"
  ports: [{ name: admin, port: 9464 }]
