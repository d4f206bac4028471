# One TCP connection from Washington to Seattle, across the failure of abilene.yaml (Bavier et al.,
# "In VINI Veritas", figure 9). Its window of 16 KiB, which Linux doubles, holds it to 2 or 3 Mbit/s.
# It stands still from the failure until its first retransmission after OSPF has found the new way.
duration: 50s

routing: {protocol: ospf, hello: 1s, dead: 4s}

nodes:
  atlanta: {location: [33.75, -84.39]}
  chicago: {location: [41.85, -87.65]}
  denver: {location: [39.74, -104.98]}
  houston: {location: [29.76, -95.36]}
  indianapolis: {location: [39.77, -86.16]}
  kansas-city: {location: [39.11, -94.63]}
  los-angeles: {location: [34.05, -118.24]}
  new-york: {location: [40.71, -74.01]}
  seattle: {location: [47.61, -122.33]}
  sunnyvale: {location: [37.37, -122.04]}
  washington: {location: [38.90, -77.04]}

links:
  - {ends: [atlanta, houston], weight: 1176, delay: 8.7ms}
  - {ends: [atlanta, indianapolis], weight: 587, delay: 5.3ms}
  - {ends: [atlanta, washington], weight: 846, delay: 6.8ms}
  - {ends: [chicago, indianapolis], weight: 260, delay: 2.0ms}
  - {ends: [chicago, new-york], weight: 700, delay: 8.9ms}
  - {ends: [denver, kansas-city], weight: 639, delay: 6.9ms}
  - {ends: [denver, seattle], weight: 2095, delay: 12.7ms}
  - {ends: [denver, sunnyvale], weight: 1295, delay: 11.7ms}
  - {ends: [houston, kansas-city], weight: 902, delay: 8.1ms}
  - {ends: [houston, los-angeles], weight: 1893, delay: 17.1ms}
  - {ends: [indianapolis, kansas-city], weight: 548, delay: 5.7ms}
  - {ends: [los-angeles, sunnyvale], weight: 366, delay: 3.9ms}
  - {ends: [new-york, washington], weight: 233, delay: 2.5ms}
  - {ends: [seattle, sunnyvale], weight: 861, delay: 8.8ms}

traffic:
  transfer: {type: tcp, from: washington, to: seattle, window: 16KiB, sample: 10ms}

capture:
  - {link: seattle~sunnyvale, filter: tcp, snaplen: 96}

schedule:
  # Only the way of the data fails, which OSPF takes just as long to notice. Otherwise it would be luck
  # whether data or only acknowledgements are lost, and so whether slow start follows.
  - {at: 12s, fail: denver~kansas-city@kansas-city}
  - {at: 38s, restore: denver~kansas-city}

expect:
  - {traffic: transfer, during: 2s..12s, throughput: 1.5Mbit..3.5Mbit, rtt: 77ms..85ms}
  - {traffic: transfer, during: 13s..15s, throughput: ..0}
  - {after: 12s, converged: 3s..8s}
  - {traffic: transfer, during: 31s..38s, throughput: 1.2Mbit..3Mbit, rtt: 90ms..98ms}
