# Planned maintenance: a link's weight is raised until no path uses it, and only then is it switched off.
# No packet is lost. With `--set drained=10` the weight stays, and the ping shows what a surprise costs.
# North's way round is by south, which never sends back to it, so no micro-loop can form either.
duration: 40s
params: {drained: 1000}

routing: ospf
nodes: [west, north, south, east]
defaults:
  link: {delay: 3ms}
links:
  - {ends: [west, north], weight: 10}
  - {ends: [north, east], weight: 10, name: works}
  - {ends: [west, south], weight: 15, delay: 6ms}
  - {ends: [south, east], weight: 15, delay: 6ms}
  - {ends: [north, south], weight: 10}

traffic:
  rtt: {type: ping, from: west, to: east, every: 5ms}

schedule:
  - {at: 5s, set: works, weight: "${drained}", for: 25s}
  - {at: 14s, fail: works, for: 4s}

expect:
  - {traffic: rtt, loss: 0%}
  - {at: 4s, path: [west, north, east]}
  - {at: 13s, path: [west, south, east]}
  - {at: 40s, path: [west, north, east]}
