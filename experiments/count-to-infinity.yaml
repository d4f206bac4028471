# RIP counts to infinity, though it has split horizon. When c loses d, the news reaches a, but is lost on
# its way to b. So a takes b's stale route and offers it to c, which offers it to b. It goes round the triangle,
# a little worse each time, until its metric is 16. The report lists the loop, and the capture has the metrics.
duration: 30s

routing: {protocol: rip, hello: 1s, dead: 10s}
nodes: [a, b, c, d]
defaults:
  link: {delay: 5ms}
links:
  - {ends: [a, b]}
  - {ends: [a, c]}
  - {ends: [b, c]}
  - {ends: [c, d]}

traffic:
  rtt: {type: ping, from: a, to: d, every: 100ms}

capture:
  - {link: a~c, filter: udp port 520}

schedule:
  - {at: 3s, fail: b~c@c, for: 4s}
  - {at: 3s, fail: c~d}

expect:
  - {after: 7s, converged: 100ms..22s}
  - {at: 30s, unreachable: [a, d]}
