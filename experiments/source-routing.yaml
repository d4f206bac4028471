# Router `fork` has a graph of its own, which routes by source address: gold's packets to the server
# take the fast way, and everyone else's the slow one. Answers all return by the fast way.
duration: 3s

nodes:
  gold: {kind: host}
  bronze: {kind: host}
  server: {kind: host}
  fork: {click: source-routing.click}
  fast: {}
  slow: {}
  join: {}

links:
  - {ends: [gold, fork]}
  - {ends: [bronze, fork]}
  - {ends: ["fork:eth3", "fast:eth1"], delay: 5ms}
  - {ends: ["fork:eth4", "slow:eth1"], delay: 35ms, weight: 10}
  - {ends: [fast, join]}
  - {ends: [slow, join]}
  - {ends: [join, server]}

traffic:
  gold: {type: ping, from: gold, to: server, every: 100ms}
  bronze: {type: ping, from: bronze, to: server, every: 100ms}

expect:
  - {traffic: gold, rtt: 10ms..25ms, loss: 0%}
  - {traffic: bronze, rtt: 40ms..55ms, loss: 0%}
