# OSPF against IS-IS, each with and without BFD, across a silent failure of Abilene's Denver-Kansas City
# link. All run on FRR, so that the protocols differ and not the daemons. Compare `rtt.longest_gap_s`:
# about the dead interval without BFD, and under a second with it.
duration: 20s

params: {protocol: ospf, bfd: false}
sweep: {protocol: [ospf, isis], bfd: [false, true]}
repeat: 3

routing: {protocol: "${protocol}", daemon: frr, hello: 1s, dead: 4s, bfd: "${bfd}"}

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
  rtt: {type: ping, from: washington, to: seattle, every: 20ms}

schedule:
  - {at: 6s, fail: denver~kansas-city, mode: silent}

expect:
  - {at: 5s, path: [washington, new-york, chicago, indianapolis, kansas-city, denver, seattle]}
  - {at: 20s, path: [washington, atlanta, houston, los-angeles, sunnyvale, seattle]}
