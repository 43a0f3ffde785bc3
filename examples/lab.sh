#!/usr/bin/env bash
# A network to try `snf serve` or `snf platform` in, made of namespaces. The host's own network is not touched.
#
#   client 10.0.0.2 ---- router ---- server 192.0.2.1, 192.0.2.2
#                          | 100.64.0.1
#                          | 100.64.0.2
#                          nf
#
# The router sends all that comes from the client or the server through the NF, and delivers what comes back.
#
# For `snf platform`, each tenant has a client, a router and a server of its own, with the addresses above. Their tunnels
# share the one link to nf, so only the VNI tells their packets apart.
#
#   client7 ---- router7 ---- server7        client8 ---- router8 ---- server8
#                   '------ VNI 7 ------ router ------ VNI 8 ------'
#                                          |
#                                          nf
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

readonly TENANTS=(7 8)
readonly ROLES=(client router server nf) TENANT_ROLES=(router nf {client,router,server}{7,8})
readonly CLIENT=10.0.0.2 BACKENDS=(192.0.2.1 192.0.2.2) VIP=198.51.100.1 PUBLIC=203.0.113.1
readonly ROUTER=100.64.0.1 NF=100.64.0.2 VXLAN_PORT=4789 TUN=snf0
readonly STEERING_TABLE=100

usage() {
  cat <<END
Usage: $0 up vxlan [PREFIX]     the NF gets its traffic through a VXLAN tunnel
       $0 up tun [PREFIX]       the NF gets its traffic from a TUN device
       $0 up tenants [PREFIX]   two tenants with the same addresses, on the VNIs 7 and 8, for snf platform
       $0 down [PREFIX]

The namespaces are PREFIX-client, PREFIX-router, PREFIX-server and PREFIX-nf. PREFIX is "snf" if absent.
With tenants, each has its own client, router and server, such as PREFIX-client7.
END
}

fail() {
  echo "lab.sh: $1" >&2
  exit "${2:-1}"
}

bad_usage() {
  usage >&2
  exit 2
}

need() { command -v "$1" >/dev/null || fail "$1 is missing: install the package $2."; }
exists() { [[ -e /run/netns/$prefix-$1 ]]; }
ip_in() { ip -n "$prefix-$1" "${@:2}"; }
run_in() { ip netns exec "$prefix-$1" "${@:2}"; }
set_in() { run_in "$1" tee "/proc/sys/net/$2" <<<"$3" >/dev/null; }

add_namespace() {
  ip netns add "$prefix-$1" || fail "cannot make a network namespace. A container needs SYS_ADMIN and NET_ADMIN."
  made+=("$1")
  ip_in "$1" link set lo up
  # A packet comes back from the NF on a link that its source address does not lie behind.
  for scope in all default; do
    set_in "$1" "ipv4/conf/$scope/rp_filter" 0
    set_in "$1" "ipv4/conf/$scope/send_redirects" 0
  done
  # Without IPv6's own chatter, the NF sees only what you send.
  [[ ! -d /proc/sys/net/ipv6 ]] || set_in "$1" ipv6/conf/default/disable_ipv6 1
}

# The router, ROLE, its address, the router's address, the MTU. The link is eth0 in ROLE, and to-ROLE in the router.
join_router() {
  ip_in "$1" link add "to-$2" mtu "$5" type veth peer name eth0 mtu "$5" netns "$prefix-$2"
  ip_in "$1" address add "$4/24" dev "to-$2"
  ip_in "$1" link set "to-$2" up
  ip_in "$2" address add "$3/24" dev eth0
  ip_in "$2" link set eth0 up
  ip_in "$2" route add default via "$4"
}

# A client and a server around their router. The three names end in the argument.
join_site() {
  set_in "router$1" ipv4/ip_forward 1
  join_router "router$1" "client$1" $CLIENT 10.0.0.1 1500
  join_router "router$1" "server$1" "${BACKENDS[0]}" 192.0.2.254 1500
  ip_in "server$1" address add "${BACKENDS[1]}/24" dev eth0
  # These rules also bring the virtual and the public address to the NF: no link has either.
  ip_in "router$1" rule add iif "to-client$1" lookup $STEERING_TABLE
  ip_in "router$1" rule add iif "to-server$1" lookup $STEERING_TABLE
}

# The router whose traffic it takes, the VNI.
add_tunnel() {
  ip_in router link add vx0 type vxlan id "$2" remote $NF dstport $VXLAN_PORT nolearning dev to-nf
  # A VXLAN device that moves keeps its socket in the namespace where it was made.
  [[ $1 == router ]] || ip_in router link set vx0 netns "$prefix-$1"
  ip_in "$1" link set vx0 arp off mtu 1500 up
  # With offload on, the kernel leaves inner checksums for a network card that a veth pair does not have.
  run_in "$1" ethtool -K vx0 tx off >/dev/null
  ip_in "$1" route add default dev vx0 table $STEERING_TABLE
}

steer_vxlan() {
  join_site ''
  add_tunnel router 1
}

steer_tenants() {
  for tenant in "${TENANTS[@]}"; do
    join_site "$tenant"
    add_tunnel "router$tenant" "$tenant"
  done
}

steer_tun() {
  join_site ''
  ip_in router route add default via $NF table $STEERING_TABLE
  set_in nf ipv4/ip_forward 1
  # Persistent, so that its route outlives a restart of snf.
  ip_in nf tuntap add dev $TUN mode tun
  ip_in nf link set $TUN up
  ip_in nf route add default dev $TUN table $STEERING_TABLE
  ip_in nf rule add iif eth0 lookup $STEERING_TABLE
}

readonly WEB_SERVER="http.createServer((q, r) => r.end(q.socket.remoteAddress + ' reached ' + q.socket.localAddress + '\n')).listen(8080, '0.0.0.0')"

explain_tenants() {
  cat <<END
The lab is up. Nothing passes for a tenant until it has a function. As root, start a web server for each, and the platform:

  ip netns exec $prefix-server7 node -e "$WEB_SERVER" &
  ip netns exec $prefix-server8 node -e "$WEB_SERVER" &
  ip netns exec $prefix-nf npx snf platform ./edge --vxlan $NF:$VXLAN_PORT --peer $ROUTER/32

In another terminal, give tenant 7 a NAT and tenant 8 a load balancer:

  npx snf deploy office --tenant 7 --platform ./edge --nf nat --set nf.nat.inside=10.0.0.0/24 --set nf.nat.public=$PUBLIC
  npx snf deploy shop --tenant 8 --platform ./edge --nf lb --set nf.lb.vip=$VIP:80 --set 'nf.lb.backends=["${BACKENDS[0]}:8080","${BACKENDS[1]}:8080"]'
  ip netns exec $prefix-client7 curl http://${BACKENDS[0]}:8080/
  ip netns exec $prefix-client8 curl http://$VIP/
  npx snf status --platform ./edge

To finish, stop those programs and run: $0 down $prefix
END
}

explain() {
  local ingress="--tun $TUN"
  [[ $mode == tun ]] || ingress="--vxlan $NF:$VXLAN_PORT --peer $ROUTER/32"
  local serve="ip netns exec $prefix-nf npx snf serve $ingress" client="ip netns exec $prefix-client"
  cat <<END
The lab is up. Nothing passes between the client and the server until snf runs. As root, start a web server:

  ip netns exec $prefix-server node -e "$WEB_SERVER"

Then a NAT, behind which the server sees $PUBLIC in place of $CLIENT:

  $serve --nf nat --set nf.nat.inside=10.0.0.0/24 --set nf.nat.public=$PUBLIC
  $client ping -c 3 ${BACKENDS[0]}
  $client curl http://${BACKENDS[0]}:8080/

Or a load balancer, which spreads connections over both of the server's addresses:

  $serve --nf lb --set nf.lb.vip=$VIP:80 --set 'nf.lb.backends=["${BACKENDS[0]}:8080","${BACKENDS[1]}:8080"]'
  $client curl http://$VIP/

To finish, stop those programs and run: $0 down $prefix
END
}

remove() {
  for role in "$@"; do
    exists "$role" || continue
    local pids
    pids=$(ip netns pids "$prefix-$role" | xargs)
    [[ -z $pids ]] || echo "lab.sh: still running in $prefix-$role, which lasts until they end: $pids" >&2
    ip netns delete "$prefix-$role"
  done
}

up() {
  [[ $mode == tun ]] || need ethtool ethtool
  [[ $mode != tun || -c /dev/net/tun ]] || fail "/dev/net/tun is missing: load the tun module, or pass the device in."
  local roles=("${ROLES[@]}")
  [[ $mode != tenants ]] || roles=("${TENANT_ROLES[@]}")
  for role in "${roles[@]}"; do
    ! exists "$role" || fail "$prefix-$role exists already. Run \"$0 down $prefix\", or choose another prefix."
  done
  made=()
  trap 'remove "${made[@]}"' EXIT
  for role in "${roles[@]}"; do add_namespace "$role"; done
  # Room for a tunnel's headers around a full-size packet.
  join_router router nf $NF $ROUTER 1600
  "steer_$mode"
  trap - EXIT
  if [[ $mode == tenants ]]; then explain_tenants; else explain; fi
}

down() { remove "${ROLES[@]}" "${TENANT_ROLES[@]}"; }

case "${1:-}" in
  up)
    [[ $# -le 3 && ${2:-} =~ ^(vxlan|tun|tenants)$ ]] || bad_usage
    mode=$2 prefix=${3:-snf}
    ;;
  down)
    (($# <= 2)) || bad_usage
    prefix=${2:-snf}
    ;;
  -h | --help)
    usage
    exit
    ;;
  *) bad_usage ;;
esac
[[ $prefix =~ ^[A-Za-z0-9][A-Za-z0-9_-]*$ ]] || fail "the prefix \"$prefix\" must be letters, digits, - and _, and start with a letter or digit." 2
[[ $OSTYPE == linux* ]] || fail 'network namespaces need Linux.'
((EUID == 0)) || fail 'network namespaces need root: run this with sudo.'
need ip iproute2
"$1"
