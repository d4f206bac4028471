# A micro-loop. When r1~r2 fails, r1 turns its packets for r2 round, but the routers behind it still
# send them towards r1 until they have run their own shortest-path computations. The report lists each
# such loop, and the capture shows pings going to and fro with a falling TTL.
duration: 12s

routing: ospf
topology: {ring: 9}
defaults:
  link: {delay: 2ms}

traffic:
  rtt: {type: ping, from: r8, to: r2, every: 5ms}

capture:
  - {link: r9~r1, filter: icmp, during: 6s..10s}

schedule:
  - {at: 6s, fail: r1~r2}

expect:
  - {at: 1s, path: [r8, r9, r1, r2]}
  - {after: 6s, converged: ..5s}
  - {at: 12s, path: [r8, r7, r6, r5, r4, r3, r2]}
