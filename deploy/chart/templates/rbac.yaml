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
  - { apiGroups: [""], resources: [configmaps], resourceNames: [{{ $.Release.Name }}-worker], verbs: [get] }
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ eq $role "manager" | ternary $name $.Release.Name | quote }}]
    verbs: [get, update]
  # The pods make their Leases, which Argo CD would not apply. A create cannot be limited to a name.
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
  {{- if eq $role "manager" }}
  - { apiGroups: [""], resources: [pods], verbs: [list, watch, create, patch, delete] }
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    resourceNames: [{{ $.Release.Name }}-worker]
    verbs: [create, patch]
  {{- else }}
  # Without a manager, a new leader moves the leader's label itself.
  - { apiGroups: [""], resources: [pods], verbs: [patch] }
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
