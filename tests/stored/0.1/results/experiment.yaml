version: 1
name: sample
duration: 8s
seed: 7
start_timeout: 38s
addressing:
  ipv4: 10.0.0.0/8
  ipv6: fd00::/48
routing:
  protocol: ospf
  hello: 1s
  dead: 4s
  daemon: bird
tunnels:
  encrypt: true
nodes:
  a:
    kind: router
    location:
    - 47.6
    - -122.3
    address:
    - "10.0.0.1"
    - fd00::1
    announce:
    - 198.51.100.0/24
    forwarding: auto
  b:
    kind: router
    address:
    - "10.0.0.2"
    - fd00::2
    forwarding: auto
    files:
      note: inputs/ea2689497cb2/note.txt
    setup:
    - cp note copy
  c:
    kind: router
    address:
    - "10.0.0.3"
    - fd00::3
    forwarding: auto
    sysctl:
      net.ipv4.ip_default_ttl: "60"
  h:
    kind: host
    address:
    - "10.0.0.4"
    - fd00::4
links:
- ends:
  - a:eth1
  - b:eth1
  subnet:
  - 10.128.0.0/30
  - fd00:0:0:8000::/64
  addresses:
  - - 10.128.0.1/30
    - fd00:0:0:8000::1/64
  - - 10.128.0.2/30
    - fd00:0:0:8000::2/64
  weight: 2
  delay: 5ms
  loss: 0%
  rate: 10Mbit
  queue: "50"
  aqm: codel
  mtu: 1500
  reverse:
    rate: 1Mbit
- ends:
  - a:eth5
  - c:eth1
  name: spare
  subnet:
  - 10.128.0.4/30
  - fd00:0:0:8001::/64
  addresses:
  - - 10.128.0.5/30
    - fd00:0:0:8001::1/64
  - - 10.128.0.6/30
    - fd00:0:0:8001::2/64
  weight: 5
  delay: 5ms
  jitter: 1ms
  loss: 0%
  mtu: 1400
lans:
- members:
  - b:eth2
  - c:eth2
  - h:eth1
  name: office
  subnet:
  - 10.128.1.0/24
  - fd00:0:0:8002::/64
  addresses:
  - - 10.128.1.1/24
    - fd00:0:0:8002::1/64
  - - 10.128.1.2/24
    - fd00:0:0:8002::2/64
  - - 10.128.1.3/24
    - fd00:0:0:8002::3/64
  weight: 1
  delay: 5ms
  loss: 0%
  mtu: 1500
ingress:
- node: c
  type: wireguard
  port: 51820
  subnet: 10.128.2.0/24
overlays:
  x:
    type: ron
    members:
    - a
    - b
    - c
    subnet: 10.128.3.0/24
    addresses:
    - "10.128.3.1"
    - "10.128.3.2"
    - "10.128.3.3"
    port: 7800
    metric: latency
    timers: fast
    hysteresis: 5%
    intermediates: 1
    membership: static
    mtu: 1350
traffic:
  rtt:
    type: ping
    from: a
    to: b
    family: ipv4
    at: 0s
    every: 500ms
  bulk:
    type: tcp
    from: a
    to: h
    family: ipv4
    at: 0s
    for: 1s
    streams: 1
    window: 16KiB
    sample: 100ms
    port: 25410
  voice:
    type: udp
    from: h
    to: a
    family: ipv4
    at: 0s
    for: 1s
    rate: 20kbit
    size: 1200
    sample: 100ms
    port: 26354
capture:
- link: a~b
  filter: icmp
  during: 0s..1s
  limit: 100MiB
schedule:
- at: 1s
  run: echo hello
  node: h
  name: greeting
- at: 2s
  fail:
  - a~b
  mode: carrier
- at: 3s
  for: 1s
  set: spare
  delay: 10ms
expect:
- traffic: rtt
  during: 0s..2s
  rtt: 10ms..
- at: 1s
  family: ipv4
  path:
  - a
  - b
- at: 7s
  family: ipv4
  reachable:
  - a
  - b
- after: 2s
  converged: ..5s
- at: 1s
  node: h
  succeeds: "true"
