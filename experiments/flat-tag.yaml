# A network that forwards on a flat tag, with elements from an engine of its own. No router has a
# route, and no link an address. Tag 1 leads east by way of north, 2 by way of south, and 3 back.
#
#   cargo build --release -p flat-tag
#   vini up experiments/flat-tag.yaml
#   vini click write flat-tag west way.tag 2      # the round trip grows by 20 ms
engine: ../target/release/flat-tag
duration: 3s
routing: none

defaults:
  link: {mtu: 1518} # the outer header and the tag take 18 bytes

nodes:
  alice: &host {kind: host, setup: ip route add default dev eth1}
  bob: *host
  west: {click: flat-tag/west.click}
  east: {click: flat-tag/east.click}
  north: {click: flat-tag/core.click}
  south: {click: flat-tag/core.click}

links:
  - {ends: [alice, west], subnet: none, mtu: 1500}
  - {ends: [bob, east], subnet: none, mtu: 1500}
  - {ends: [west, north], subnet: none, delay: 5ms}
  - {ends: [west, south], subnet: none, delay: 25ms}
  - {ends: [north, east], subnet: none}
  - {ends: [south, east], subnet: none}

traffic:
  rtt: {type: ping, from: alice, to: bob, every: 100ms}

expect:
  - {traffic: rtt, rtt: 10ms..25ms, loss: 0%}
