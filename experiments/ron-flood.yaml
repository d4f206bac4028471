# A flood fills one link of a triangle without breaking it (Andersen et al., "Resilient Overlay
# Networks", section 6.2.2 and figure 12). TCP through the overlay moves to the third site, and
# plain TCP, in a second triangle, only crawls. The timers are the paper's.
name: ron-flood
duration: 80s

defaults:
  link: {rate: 256kbit, delay: 30ms, queue: 50}

nodes: [a, b, c, x, y, z]
links:
  - {ends: [a, b]}
  - {ends: [b, c]}
  - {ends: [a, c]}
  - {ends: [x, y]}
  - {ends: [y, z]}
  - {ends: [x, z]}

overlays:
  # By latency, the transfer would flee from its own queue.
  ron: {type: ron, members: [a, b, c], metric: loss, timers: paper}

traffic:
  overlay: {type: tcp, from: a, to: b.ron, congestion: reno, window: 16KiB, sample: 500ms}
  plain: {type: tcp, from: x, to: y, congestion: reno, window: 16KiB, sample: 500ms}
  flood-ab: {type: udp, from: a, to: b, rate: 20Mbit, at: 5s, sample: 1s}
  flood-xy: {type: udp, from: x, to: y, rate: 20Mbit, at: 5s, sample: 1s}

expect:
  - {at: 5s, path: [a.ron, b.ron]}
  - {traffic: overlay, during: 1s..5s, throughput: 180kbit..256kbit}
  - {at: 60s, path: [a.ron, c.ron, b.ron]}
  - {traffic: overlay, during: 65s..80s, throughput: 180kbit..256kbit}
  - {traffic: plain, during: 10s..80s, throughput: ..10kbit}
