# Every shape that a file may give a key, and names that YAML 1.1 takes for something else.
version: 1
name: Short_Forms
duration: 2 min
seed: 18446744073709551615
start_timeout: 40s
params: {far: 20ms}
addressing: {ipv4: 10.8.0.0/16, ipv6: auto}
routing: {protocol: bgp, igp: ospf, bfd: true, multipath: True, extra: "# é\u2028 \"x\" \\"}
tunnels: {encrypt: false}
resources: {cpu: 25%, realtime: true, memory: 1 GiB, processes: 500, storage: 1GB, bandwidth: 1 Gbit/s}
defaults:
  node: {asn: AS65001, run: sleep 100, sysctl: {net.ipv4.tcp_ecn: 1}, place: {labels: {loss: "010", nodes: "1e3"}}}
  link: &usual {delay: 0, area: 0.0.0.0}
topology: {grid: [1, 2], hosts: 1}
nodes:
  z:
  y: {location: [47.6, -122], address: 10.9.0.1, reflector: true, announce: 203.0.113.0/24, run: null}
  no: {asn: 65002, routing: {bfd: false}, forwarding: kernel, setup: [": 12:30", "true"], ready: "true"}
  "null": {routing: {bfd: {interval: 50ms, multiplier: 4}, igp: {hello: 1s, dead: 4s}}, place: {host: h1}}
  own: {routing: {daemon: frr, config: [input, input], strict: false}}
  on:
    kind: host
    address: [10.9.0.2, "fd01::2"]
    routing: static
    files: {z: input, a: input}
    sysctl: {net.ipv4.tcp_sack: 0, net.ipv4.tcp_rmem: 4096 87380 6291456, net.core.somaxconn: "0100"}
links:
  - {<<: *usual, ends: [z, "y:eth7"], name: "Off", delay: "${far}", loss: 1%, reorder: 1%, rate: 10 Mbit/s, queue: 100}
  - {ends: [y, no], relation: [provider, customer], subnet: 10.7.0.0/30, addresses: [10.7.0.1/30, 10.7.0.2/30]}
  - {ends: [z, "null"], loss: {average: 2%, burst: 4}, reverse: {loss: {p: 1%, r: 25%, good: 0, bad: 90%}, weight: 3}}
  - {ends: [z, r1], rate: 1Mbps, queue: 64KiB, aqm: codel, ecn: true, reorder: {share: 1%, by: 2ms}, jitter: 5µs}
  - {ends: [z, no], relation: peer, mtu: 9000, duplicate: 1%, corrupt: .5%, trace: input}
  - {ends: [on, h1], subnet: none, rate: none}
  - {ends: [on, office], delay: 1ms, reverse: {rate: 1Mbit}}
lans:
  - {name: office, members: [on, z], addresses: [[10.6.0.1/24, "fd02::1/64"], [10.6.0.2/24, "fd02::2/64"]]}
egress: {node: z, deny: 198.51.100.0/24}
ingress: {node: y, type: wireguard, port: 5000, subnet: 10.5.0.0/24}
multiplexer: {node: no}
traffic:
  rtt: {type: ping, from: all, to: null, every: 1s, family: ipv6}
  bulk: {type: tcp, from: [z, y], to: on, at: 1s, for: 2s, streams: 2, congestion: cubic, window: 1MiB, port: 99}
  n: {type: udp, from: z, to: all, rate: 1kbit, size: 100, sample: 1s}
capture: ["Off", {link: z~r1@z, filter: icmp, snaplen: 1kB, during: 1s .. 2s, limit: 1MB}]
schedule:
  - {at: 1s, fail: null, mode: silent, for: 1s, every: 5s, times: 2}
  - {at: 2s, restore: [y~no, office]}
  - {at: 3s, set: "Off", loss: 0, reverse: {delay: 1ms}}
  - {at: 4s, run: "echo ${HOME}\ntrue", node: y, name: yes}
  - {at: 5s, churn: all, mtbf: 30s, mttr: 1s, for: 10s}
  - {at: 6s, withdraw: 203.0.113.0/24, node: y}
expect:
  - {traffic: n, during: 1s.., loss: 0%, throughput: 0..1Mbit, jitter: ..1ms, delay: 0..1s}
  - {traffic: rtt, rtt: 1ms..2ms, loss: 0..1%}
  - {at: 1s, path: [z, y], family: ipv4}
  - {at: 1s, reachable: all}
  - {at: 1s, unreachable: [z, no]}
  - {after: 1s, converged: ..5s}
  - {at: 1s, node: on, succeeds: "true"}
