#!/usr/bin/env bash
# The inside of cluster.sh: starts the control plane and the node, and then runs the command.
set -euo pipefail
(($$ == 1)) || { echo 'Run cluster.sh, which isolates this script.' >&2; exit 2; }
here=$(cd "$(dirname "$0")" && pwd)
work=$SNF_K8S_WORK
node_ip=10.88.0.1
api_ip=10.96.0.1
unset http_proxy https_proxy HTTP_PROXY HTTPS_PROXY

# The machine stays as it is: private folders, and private copies of the settings that kubelet writes.
for folder in /var/lib /var/log /run; do
  mkdir -p "$work/private$folder"
  mount --bind "$work/private$folder" "$folder"
done
for name in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_maxkeys,keys/root_maxbytes}; do
  [[ -e /proc/sys/$name ]] || continue
  cat "/proc/sys/$name" > "$work/private/${name//\//.}"
  mount --bind "$work/private/${name//\//.}" "/proc/sys/$name"
done
hostname snf-node
ip link set lo up
ip link add cni0 address 02:00:00:00:00:01 type bridge
ip address add "$node_ip/16" dev cni0
ip link set cni0 up
# There is no kube-proxy, so the API server itself listens at its Service's address.
ip address add "$api_ip/32" dev lo

start() { "$@" > "$work/$1.log" 2>&1 & }
await() {
  for _ in {1..400}; do
    "$@" > /dev/null 2>&1 && return
    sleep 0.3
  done
  echo "The cluster did not start: $*" >&2
  tail -n 8 "$work"/*.log >&2
  exit 1
}

mkdir "$work/cni"
cat > "$work/cni/pods.conflist" << END
{ "cniVersion": "0.4.0", "name": "pods", "plugins": [{ "type": "bridge", "bridge": "cni0", "ipam": {
  "type": "host-local", "subnet": "10.88.0.0/16", "routes": [{ "dst": "$api_ip/32", "gw": "$node_ip" }] } }] }
END
cat > "$work/containerd.toml" << END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "snf.test/pause:local"
restrict_oom_score_adj = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$work/cni" }
END
cat > "$work/kubelet.yaml" << END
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
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" > "$work/tokens.csv"
openssl genrsa -out "$work/accounts.key" 2048 2> /dev/null
export KUBECONFIG=$work/kubeconfig KUBECACHEDIR=$work/cache HELM_CACHE_HOME=$work/cache
cat > "$KUBECONFIG" << END
apiVersion: v1
kind: Config
clusters: [{ name: test, cluster: { server: "https://$api_ip", certificate-authority: $work/pki/apiserver.crt } }]
users: [{ name: admin, user: { token: "$token" } }]
contexts: [{ name: test, context: { cluster: test, user: admin } }]
current-context: test
END

start containerd --config "$work/containerd.toml"
start etcd --data-dir /var/lib/etcd
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir "$work/pki" --secure-port 443 \
  --advertise-address "$node_ip" --service-cluster-ip-range 10.96.0.0/24 --authorization-mode RBAC \
  --token-auth-file "$work/tokens.csv" --service-account-issuer https://kubernetes.default.svc \
  --service-account-key-file "$work/accounts.key" --service-account-signing-key-file "$work/accounts.key" \
  --kubelet-preferred-address-types InternalIP
await ctr version
bash "$here/images.sh" "$work/images"
await kubectl get --raw /readyz
start kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0 \
  --root-ca-file "$work/pki/apiserver.crt" --flex-volume-plugin-dir /var/lib/kubelet/volume-plugins
start kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
start kubelet --kubeconfig "$KUBECONFIG" --config "$work/kubelet.yaml" --node-ip "$node_ip"
await kubectl wait --for condition=Ready node/snf-node --timeout 1s
await kubectl get serviceaccount default

"$@"
