# Table 1 of Scandariato, Risso and Lago, "LMAP": roles alone make a star and a
# mesh. Then the hub that joins them leaves and another takes its roles, with no
# change on any other member.
name: lmap-roles
duration: 12s

multicast: true
defaults:
  link: {delay: 2ms}

nodes: [a, b, c, d, e, f, west, east]
links:
  - {ends: [a, west]}
  - {ends: [b, west]}
  - {ends: [f, west]}
  - {ends: [west, east]}
  - {ends: [c, east]}
  - {ends: [d, east]}
  - {ends: [e, east]}

overlays:
  x:
    type: lmap
    members: [a, b, c, d, e, f]
    per_member:
      a: {roles: leaf1}
      b: {roles: leaf1}
      c: {roles: hub2}
      d: {roles: hub2}
      e: {roles: [hub1, hub2], for: 4s}
      f: {roles: [hub1, hub2], at: 6s}

traffic:
  leaves: {type: ping, from: a, to: b.x, every: 50ms}

expect:
  - {at: 1s, overlay: x, tunnels: [a~e, b~e, c~d, c~e, d~e]}
  - {at: 5s, overlay: x, tunnels: [c~d]}
  - {at: 9s, overlay: x, tunnels: [a~f, b~f, c~d, c~f, d~f]}
  # By e, across the middle link, and then by f, which is near.
  - {traffic: leaves, during: 0s..3s, loss: 0, rtt: 24ms..}
  - {traffic: leaves, during: 9s..11s, loss: 0, rtt: 16ms..23ms}
