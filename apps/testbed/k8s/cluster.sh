#!/usr/bin/env bash
# Runs a command beside a two-node Kubernetes cluster. All of it lives in namespaces of its own, with no route out,
# and ends with the command. Needs root.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/tools.sh"

((EUID == 0)) || { echo 'The cluster needs root.' >&2; exit 2; }
for program in containerd ctr runc ip openssl nsenter unshare /usr/lib/cni/bridge; do
  command -v "$program" > /dev/null && continue
  echo "$program is missing: apt-get install containerd runc containernetworking-plugins iproute2 iptables openssl" >&2
  exit 2
done
need etcd=etcd kube-apiserver=kubernetes-server=1.34 kubelet=kubernetes-node=1.34 kubectl=kubernetes-client=1.34 \
  helm=kubernetes-helm
need_node "$(sed -n 's/^FROM node:\([0-9]*\).*/\1/p' "$here/../../../deploy/Dockerfile" | tail -n 1)"

cgroups() { find /sys/fs/cgroup -depth -type d \( -path '*/k8s.io' -o -path '*/k8s.io/*' \); }
before=$(cgroups)
SNF_K8S_WORK=$(mktemp -d /tmp/snf-k8s.XXXXXX)
export SNF_K8S_WORK

clean_up() {
  # The first process of a PID namespace takes all the others with it.
  if [[ -n ${cluster:-} ]] && kill -KILL "$cluster" 2> /dev/null; then wait "$cluster" 2> /dev/null || true; fi
  for _ in {1..50}; do
    cgroups | { grep -vxFf <(echo "$before") || true; } | xargs -r rmdir 2> /dev/null && break
    sleep 0.1
  done
  rm -rf "$SNF_K8S_WORK"
}
trap clean_up EXIT
trap 'exit 130' INT TERM

unshare --net --mount --pid --uts --ipc --fork --kill-child --mount-proc bash "$here/control-plane.sh" "$@" &
cluster=$!
status=0
wait "$cluster" || status=$?
cluster=
exit "$status"
