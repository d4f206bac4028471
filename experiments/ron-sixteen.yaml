# Sixteen members, as in the RON paper's larger testbed, with fast timers. Three links fail in
# turn, the second on the detour around the first, while r1 pings r2 a hundred times a second.
# `--set loss=5%` shows that random loss moves no route.
name: ron-sixteen
duration: 20s
params: {loss: 0}

topology: {mesh: 16}
defaults:
  link: {delay: 20ms, loss: "${loss}"}
links:
  - {ends: [r1, r3], delay: 12ms}
  - {ends: [r3, r2], delay: 12ms}
  - {ends: [r1, r4], delay: 16ms}
  - {ends: [r4, r2], delay: 16ms}

overlays:
  ron: {type: ron, members: all, timers: fast}

traffic:
  ping: {type: ping, from: r1, to: r2.ron, every: 10ms}

schedule:
  - {at: 5s, fail: r1~r2, mode: silent}
  - {at: 10s, fail: r3~r2, mode: silent}
  - {at: 15s, fail: r1~r4, mode: silent}

expect:
  - {traffic: ping, during: 0s..5s, rtt: 40ms..45ms}
  - {at: 6s, path: [r1.ron, r3.ron, r2.ron]}
  - {at: 11s, path: [r1.ron, r4.ron, r2.ron]}
  - {traffic: ping, during: 16s..20s, rtt: 70ms..90ms}
