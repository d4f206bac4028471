# A first experiment: three routers under OSPF, and a link that fails.
#
#   vini check first.yaml    shows the plan, or what is wrong
#   vini run first.yaml      plays it, and writes results with a report
#   vini up first.yaml       keeps it, for `vini exec`, `vini fail` and `vini ui`
name: first
duration: 20s

# Or static, rip, babel, bgp, or with FRR, isis.
routing: ospf

# Each is a router, unless it has `kind: host`. It can `run` any of your programs.
nodes: [a, b, c]

# A delay is one way. A link can have a `rate`, `loss`, `jitter` and `weight` too.
links:
  - {ends: [a, b], delay: 5ms}
  - {ends: [a, c], delay: 10ms}
  - {ends: [c, b], delay: 10ms}

# Each flow, of type ping, tcp or udp, gives a CSV file and plots.
traffic:
  rtt: {type: ping, from: a, to: b, every: 100ms}

# Time zero is when the routes have settled. A silent failure leaves the carrier
# up, so OSPF has to miss its hellos, for 4 s by default.
schedule:
  - {at: 5s, fail: a~b, mode: silent}

# If one of these does not hold, `vini run` exits with 1.
expect:
  - {traffic: rtt, during: 0s..5s, rtt: 10ms..15ms}
  - {at: 15s, path: [a, c, b]}
  - {traffic: rtt, during: 15s..20s, rtt: 40ms..45ms}
