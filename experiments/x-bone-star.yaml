# On x-bone-ring.yaml; x-bone-line.yaml says how to run it.
name: star
base: ring

defaults:
  link: {delay: 10ms}

nodes:
  centre: {place: {host: r1}}
  left: {place: {host: r1}}
  middle: {place: {host: r2}}
  right: {place: {host: r3}}
links:
  - {ends: [centre, left]}
  - {ends: [centre, middle]}
  - {ends: [centre, right]}
