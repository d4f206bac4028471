# How OSPF's hello interval decides the outage of a silent failure. A neighbour counts as dead after
# four hellos, so each second more should cost three to four.
duration: 22s

params: {hello: 1s}
sweep: {hello: [1s, 2s, 3s]}
repeat: 3

routing: {protocol: ospf, hello: "${hello}"}
topology: {ring: 5}
defaults:
  link: {delay: 2ms}

traffic:
  rtt: {type: ping, from: r1, to: r2, every: 20ms}

schedule:
  - {at: 3s, fail: r1~r2, mode: silent}

expect:
  - {after: 3s, converged: 2s..18s}
  - {at: 22s, reachable: all}
