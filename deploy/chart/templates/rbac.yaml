{{- range $role := list "manager" "controller" }}
{{- $name := printf "%s-%s" $.Release.Name $role }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  labels: {{- include "snf.labels" $ | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}
  labels: {{- include "snf.labels" $ | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ quote $.Release.Name }}]
    verbs: {{ eq $role "controller" | ternary "[get, update]" "[get]" }}
  {{- if eq $role "manager" }}
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, create, patch, delete]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "snf.labels" $ | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }} }
subjects: [{ kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote $.Release.Namespace }} }]
{{- end }}
