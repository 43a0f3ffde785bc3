# Built from deploy/Dockerfile.
image: snf:0.1.0
imagePullPolicy: IfNotPresent
imagePullSecrets: []

# The config of snf serve. Its paths are relative to the folder that holds `files`.
# Units scale by the work of the NFs (`units.capacity: auto`), unless it states a rate.
config: {}
# NF code, rule files and the like, by file name. An upgrade of these, or of `config.nf`, is a reload.
files: {}
# A config file in the image, in place of `config` and `files`.
configPath: ""

tunnel:
  # vxlan or geneve
  kind: vxlan
  port: 4789
  # Who may send tunnel packets, as CIDRs. Required.
  peers: []
  # inline, mirror or gwlb
  mode: inline
  serviceType: ClusterIP

# Whether what the NFs emit goes to the manager's standard output.
events: false
# More flags for snf serve, such as [--usage, /data/usage.jsonl].
extraArgs: []
# A PersistentVolumeClaim that the manager mounts at /data.
dataClaim: ""

# A Secret whose entry `key` secures the links between pods. Without one, the chart makes a key.
existingSecret: ""

# One leads, and the others stand by.
controllers: 2
# One is active, and the others stand by. With a dataClaim there is only one.
managers: 2

resources:
  manager: { requests: { cpu: 100m, memory: 256Mi } }
  controller: { requests: { cpu: 500m, memory: 256Mi } }
  # Each unit and each logger.
  worker: { requests: { cpu: 250m, memory: 128Mi } }

nodeSelector: {}
tolerations: []
