# Three ways from a to b, each the best by one of RON's metrics: the direct one is quick and
# loses much, that by `slow` loses nothing, and that by `fair` would give TCP the most.
name: ron-metrics
duration: 100s

nodes: [a, b, fair, slow]
links:
  - {ends: [a, b], delay: 20ms, loss: 35%, reverse: {loss: 0}}
  - {ends: [a, fair], delay: 12ms, loss: 6%, reverse: {loss: 0}}
  - {ends: [fair, b], delay: 12ms}
  - {ends: [a, slow], delay: 60ms}
  - {ends: [slow, b], delay: 60ms}
  - {ends: [fair, slow], delay: 100ms}

overlays:
  ron:
    type: ron
    members: all
    timers: fast
    metric: latency
    classes:
      - {match: udp port 5004, metric: loss}
      - {match: udp port 5005 or tcp, metric: throughput}

traffic:
  lookup: {type: udp, from: a, to: b.ron, port: 53, rate: 32kbit, size: 200, sample: 1s}
  voice: {type: udp, from: a, to: b.ron, port: 5004, rate: 32kbit, size: 200, sample: 1s}
  # A flow stays on its path until another is a quarter better, so this one starts late.
  bulk: {type: udp, from: a, to: b.ron, port: 5005, rate: 32kbit, size: 200, sample: 1s, at: 85s}

expect:
  - {at: 90s, path: [a.ron, b.ron], metric: latency}
  - {at: 90s, path: [a.ron, slow.ron, b.ron], metric: loss}
  - {at: 90s, path: [a.ron, fair.ron, b.ron], metric: throughput}
  - {traffic: lookup, during: 90s..99s, delay: 20ms..23ms}
  - {traffic: voice, during: 90s..99s, delay: 120ms..125ms, loss: 0}
  - {traffic: bulk, during: 90s..99s, delay: 24ms..28ms}
