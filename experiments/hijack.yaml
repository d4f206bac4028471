# A prefix hijack among five ASes. Whoever announces a prefix answers at its first address, so the round
# trip tells who gets the traffic.
#
#   west -------- east          peers
#    |           /    \
#  victim   reader    hijacker  their customers
duration: 20s

routing: bgp
nodes:
  victim: {asn: 65001, announce: 203.0.113.0/24}
  west: {asn: 65010}
  east: {asn: 65020}
  reader: {asn: 65002}
  hijacker: {asn: 65066}
links:
  - {ends: [west, victim], relation: [provider, customer], delay: 5ms}
  - {ends: [west, east], relation: peer, delay: 20ms}
  - {ends: [east, reader], relation: [provider, customer], delay: 5ms}
  - {ends: [east, hijacker], relation: [provider, customer], delay: 2ms}

traffic:
  from-west: {type: ping, from: west, to: 203.0.113.1, every: 50ms}
  from-reader: {type: ping, from: reader, to: 203.0.113.1, every: 50ms}

schedule:
  # The same prefix wins only where the hijacker is the better deal: east prefers its customer.
  - {at: 4s, announce: 203.0.113.0/24, node: hijacker}
  # A longer one wins everywhere.
  - {at: 8s, announce: 203.0.113.0/25, node: hijacker}
  # East shuts the hijacker out.
  - {at: 14s, fail: "bgp:east~hijacker"}

expect:
  - {traffic: from-reader, during: 0s..4s, rtt: 60ms..64ms}
  - {traffic: from-reader, during: 6s..14s, rtt: 14ms..18ms}
  - {traffic: from-west, during: 0s..8s, rtt: 10ms..14ms}
  - {traffic: from-west, during: 10s..14s, rtt: 44ms..48ms}
  - {traffic: from-reader, during: 16s..20s, rtt: 60ms..64ms}
  - {traffic: from-west, during: 16s..20s, rtt: 10ms..14ms}
