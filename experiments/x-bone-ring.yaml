# On x-bone-line.yaml, which says how to run it. From r1, r3 is nearer by r4.
name: ring
base: line

routing: ospf
defaults:
  link: {delay: 2ms}

nodes:
  r1: {place: {host: l1}}
  r2: {place: {host: l2}}
  r3: {place: {host: l3}}
  r4: {place: {host: l4}}
links:
  - {ends: [r1, r2], weight: 2}
  - {ends: [r2, r3]}
  - {ends: [r3, r4]}
  - {ends: [r4, r1]}
