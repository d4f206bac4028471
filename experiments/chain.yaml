# What forwarding costs: a source, a forwarder and a sink on gigabit links, with the forwarder's kernel
# and then the engine at work (Bavier et al., "In VINI Veritas", section 5.1). One after the other come
# pings, 20 streams of TCP, and UDP at a constant rate.
duration: 13s

params: {forwarding: engine, udp: 45Mbit}
sweep: {forwarding: [kernel, engine]}
repeat: 3

defaults:
  link: {rate: 1Gbit}

nodes:
  src: {kind: host}
  fwdr: {forwarding: "${forwarding}"}
  sink: {kind: host}

links:
  - {ends: [src, fwdr]}
  - {ends: [fwdr, sink]}

traffic:
  ping: {type: ping, from: src, to: sink, for: 2s, every: 1ms}
  tcp: {type: tcp, from: src, to: sink, at: 2s, for: 5s, streams: 20}
  udp: {type: udp, from: src, to: sink, at: 8s, for: 5s, rate: "${udp}", size: 1430}

expect:
  - {traffic: ping, loss: 0%}
