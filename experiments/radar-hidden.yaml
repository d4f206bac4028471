# Figure 1 of Martin and Leduc, "A Dynamic Neighbourhood Discovery Protocol for
# Active Overlay Networks". The member x intercepts the probes that s sends to
# y1 and y2, and so hides them, until it stops. The router old is no member.
name: radar-hidden
duration: 24s

routing: ospf
defaults:
  link: {delay: 2ms}

nodes: [s, old, x, y1, y2, z]
links:
  - {ends: [s, old]}
  - {ends: [old, x]}
  - {ends: [old, z]}
  - {ends: [x, y1]}
  - {ends: [x, y2]}

overlays:
  active:
    type: radar
    members: [s, x, y1, y2, z]
    threshold: 4
    per_member:
      x: {for: 6s}

traffic:
  far: {type: ping, from: s, to: y1.active, every: 100ms}

expect:
  - {at: 1s, overlay: active, tunnels: [s~x, s~z, x~z, x~y1, x~y2]}
  - {traffic: far, during: 0s..5s, loss: 0}
  - {at: 20s, overlay: active, tunnels: [s~y1, s~y2, s~z, y1~y2, y1~z, y2~z]}
  - {traffic: far, during: 20s..23s, loss: 0}
