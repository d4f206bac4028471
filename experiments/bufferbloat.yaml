# One TCP flow fills each of two 10 Mbit/s links, and a ping beside it shows the delay of the queue:
# all that its round trip has over 20 ms. Needs iperf3.
duration: 20s

defaults:
  node: {run: iperf3 --server, ready: "ss -Hltn | grep -q :5201"}
  link: {rate: 10Mbit, delay: 10ms}

nodes: [a, b, c, d]

links:
  - {ends: [a, b], aqm: droptail}
  - {ends: [c, d], aqm: codel}

traffic:
  droptail: {type: ping, from: a, to: b, every: 50ms}
  codel: {type: ping, from: c, to: d, every: 50ms}

schedule:
  - {at: 2s, node: a, name: upload, run: iperf3 --client b --congestion cubic --time 16}
  - {at: 2s, node: c, name: upload, run: iperf3 --client d --congestion cubic --time 16}

expect:
  - {traffic: droptail, during: 8s..18s, rtt: 220ms..}
  - {traffic: codel, during: 8s..18s, rtt: 20ms..35ms}
