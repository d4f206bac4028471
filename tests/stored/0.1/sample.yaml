version: 1
name: sample
duration: 8s
seed: 7
params: {delay: 5ms}
addressing: {ipv4: 10.0.0.0/8, ipv6: auto}
routing: {protocol: ospf, hello: 1s, dead: 4s}
defaults:
  link: {delay: "${delay}"}
nodes:
  a: {location: [47.6, -122.3], announce: 198.51.100.0/24}
  b: {files: {note: note.txt}, setup: cp note copy}
  c: {sysctl: {net.ipv4.ip_default_ttl: 60}}
  h: {kind: host}
links:
  - {ends: [a, b], weight: 2, rate: 10Mbit, queue: 50, aqm: codel, reverse: {rate: 1Mbit}}
  - {ends: ["a:eth5", c], name: spare, weight: 5, jitter: 1ms, mtu: 1400}
lans:
  - {name: office, members: [b, c, h]}
ingress: {node: c}
overlays:
  x: {type: ron, members: [a, b, c], timers: fast}
traffic:
  rtt: {type: ping, from: a, to: b, every: 500ms}
  bulk: {type: tcp, from: a, to: h, window: 16KiB, for: 1s}
  voice: {type: udp, from: h, to: a, rate: 20kbit, for: 1s}
capture:
  - {link: a~b, filter: icmp, during: 0s..1s}
schedule:
  - {at: 1s, run: echo hello, node: h, name: greeting}
  - {at: 2s, fail: a~b}
  - {at: 3s, set: spare, delay: 10ms, for: 1s}
expect:
  - {traffic: rtt, during: 0s..2s, rtt: 10ms..}
  - {at: 1s, path: [a, b]}
  - {at: 7s, reachable: [a, b]}
  - {after: 2s, converged: ..5s}
  - {at: 1s, node: h, succeeds: "true"}
