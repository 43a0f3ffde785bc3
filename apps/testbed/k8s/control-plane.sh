#!/usr/bin/env bash
# The inside of cluster.sh: starts the control plane and two nodes, and then runs the command.
set -euo pipefail
(($$ == 1)) || { echo 'Run cluster.sh, which isolates this script.' >&2; exit 2; }
here=$(cd "$(dirname "$0")" && pwd)
work=$SNF_K8S_WORK
export lan_ip=10.88.0.1 api_ip=10.96.0.1
unset http_proxy https_proxy HTTP_PROXY HTTPS_PROXY

# The machine stays as it is: these folders are private.
for folder in /var/lib /var/log /run; do
  mkdir -p "$work/private$folder"
  mount --bind "$work/private$folder" "$folder"
done
hostname snf-control
ip link set lo up
ip link add lan address 02:00:00:00:00:01 type bridge
ip address add "$lan_ip/16" dev lan
ip link set lan up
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

# A busy disk would stall the API server until the Leases ran out.
start etcd --data-dir /var/lib/etcd --unsafe-no-fsync
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir "$work/pki" --secure-port 443 \
  --advertise-address "$lan_ip" --service-cluster-ip-range 10.96.0.0/24 --authorization-mode RBAC \
  --token-auth-file "$work/tokens.csv" --service-account-issuer https://kubernetes.default.svc \
  --service-account-key-file "$work/accounts.key" --service-account-signing-key-file "$work/accounts.key" \
  --kubelet-preferred-address-types InternalIP
bash "$here/images.sh" "$work/images"
await kubectl get --raw /readyz
start kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0 \
  --root-ca-file "$work/pki/apiserver.crt" --flex-volume-plugin-dir /var/lib/kubelet/volume-plugins
start kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
for number in 1 2; do
  # The link has the node's name, so that a test can cut the node off.
  ip netns add "node$number"
  ip link add "node$number" up master lan type veth peer name uplink netns "node$number"
  nsenter --net="/run/netns/node$number" unshare --mount --pid --uts --ipc --fork --kill-child --mount-proc \
    bash "$here/node.sh" "$number" > "$work/node$number.log" 2>&1 &
done
await kubectl wait --for condition=Ready node/node1 node/node2 --timeout 1s
await kubectl get serviceaccount default

"$@"
