# The lowest of three slices, each on the one before (Touch, "Dynamic Internet
# overlay deployment and management using the X-Bone", section 3.2):
#
#   vini up experiments/x-bone-line.yaml
#   vini up experiments/x-bone-ring.yaml
#   vini up experiments/x-bone-star.yaml
#   vini exec star left -- ping right &
#   vini fail line l3~l4
#   vini down line --force
#
# That failure cuts r4 off. The ring's OSPF then goes by r2, and the star's link
# to right, which has lost its carrier, comes back.
name: line

nodes: [l1, l2, l3, l4]
links:
  - {ends: [l1, l2]}
  - {ends: [l2, l3]}
  - {ends: [l3, l4]}
