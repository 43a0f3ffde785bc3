#!/usr/bin/env bash
# node.sh NUMBER: one node of control-plane.sh, in namespaces of its own. Its pods are bridged to the other node's.
set -euo pipefail
(($$ == 1)) || { echo 'Run cluster.sh, which isolates this script.' >&2; exit 2; }
own=$SNF_K8S_WORK/node$1
node_ip=10.88.$1.1

# The machine stays as it is: private folders, and private copies of the settings that kubelet writes.
for folder in /var/lib /var/log /run; do
  mkdir -p "$own$folder"
  mount --bind "$own$folder" "$folder"
done
for name in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_maxkeys,keys/root_maxbytes}; do
  [[ -e /proc/sys/$name ]] || continue
  cat "/proc/sys/$name" > "$own/${name//\//.}"
  mount --bind "$own/${name//\//.}" "/proc/sys/$name"
done
hostname "node$1"
ip link set lo up
ip link add cni0 address "02:00:00:00:0$1:01" up type bridge
ip link set uplink master cni0 up
ip address add "$node_ip/16" dev cni0
ip route add "$api_ip/32" via "$lan_ip"

mkdir "$own/cni"
cat > "$own/cni/pods.conflist" << END
{ "cniVersion": "0.4.0", "name": "pods", "plugins": [{ "type": "bridge", "bridge": "cni0", "ipam": {
  "type": "host-local", "subnet": "10.88.0.0/16", "rangeStart": "10.88.$1.2", "rangeEnd": "10.88.$1.254",
  "routes": [{ "dst": "$api_ip/32", "gw": "$lan_ip" }] } }] }
END
cat > "$own/containerd.toml" << END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "snf.test/pause:local"
restrict_oom_score_adj = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$own/cni" }
END
cat > "$own/kubelet.yaml" << END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
cgroupDriver: cgroupfs
cgroupsPerQOS: false
enforceNodeAllocatable: []
oomScoreAdj: 0
makeIPTablesUtilChains: false
resolvConf: ""
failSwapOn: false
volumePluginDir: /var/lib/kubelet/volume-plugins
imageGCHighThresholdPercent: 100
evictionHard: { memory.available: 50Mi }
END

containerd --config "$own/containerd.toml" &
until ctr version > /dev/null 2>&1; do sleep 0.3; done
for image in "$SNF_K8S_WORK"/images/*.tar; do ctr --namespace k8s.io images import "$image"; done
kubelet --kubeconfig "$KUBECONFIG" --config "$own/kubelet.yaml" --node-ip "$node_ip" &
wait
