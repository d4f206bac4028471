# Backups may not use the link between c and b. When the direct path fails, that link is the
# only way from a to b: pings take it, and backups stop until the repair.
name: ron-policy
duration: 20s

defaults:
  link: {delay: 10ms}

nodes: [a, b, c]
links:
  - {ends: [a, b]}
  - {ends: [b, c]}
  - {ends: [a, c]}

overlays:
  ron:
    type: ron
    members: all
    timers: fast
    policies:
      backups: {match: udp dst port 873, deny: c~b}

traffic:
  ping: {type: ping, from: a, to: b.ron, every: 100ms}
  backup: {type: udp, from: a, to: b.ron, port: 873, rate: 200kbit, size: 1000}

capture: [{link: c~b, filter: greater 1000}]

schedule:
  - {at: 3s, fail: a~b, mode: silent, for: 9s}

expect:
  - {at: 10s, path: [a.ron, c.ron, b.ron]}
  - {traffic: ping, during: 6s..12s, loss: ..2%, rtt: 40ms..50ms}
  - {traffic: backup, during: 4s..11s, loss: 100%}
  - {at: 18s, path: [a.ron, b.ron], policy: backups}
  - {traffic: backup, during: 15s..19s, loss: ..2%}
