# Figures 2 and 3 of "LMAP": a VPN whose access router joins the core only while
# a client on its LAN wants it to, and admits only what that client has named.
name: lmap-stub
duration: 12s

multicast: true

nodes:
  laptop: {kind: host}
  printer: {kind: host}
  access: {}
  core: {}
  office: {}
lans:
  - {name: home, members: [laptop, printer, access]}
links:
  - {ends: [access, core], delay: 5ms}
  - {ends: [core, office], delay: 5ms}

overlays:
  vpn:
    type: lmap
    members: [laptop, access, office]
    per_member:
      laptop: {mode: client, filter: icmp, tunnels: clear, at: 2s, for: 8s}
      access: {mode: server, tunnels: [chacha20, clear]}

traffic:
  named: {type: ping, from: laptop, to: office.vpn, at: 5s, for: 3s, every: 100ms}

expect:
  - {at: 1s, overlay: vpn, tunnels: []}
  - {at: 5s, overlay: vpn, tunnels: [laptop~access, access~office]}
  - {traffic: named, loss: 0, rtt: 20ms..}
  - {at: 11s, overlay: vpn, tunnels: []}
