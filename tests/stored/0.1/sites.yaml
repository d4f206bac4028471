name: ron
key: ron.key
subnet: 100.64.0.0/24
timers: fast
members:
  a: {address: 100.64.0.1, endpoint: "192.0.2.1:7801"}
  b: {address: 100.64.0.2, endpoint: "192.0.2.1:7802"}
