apiVersion: v1
kind: Namespace
metadata:
  name: vini-system
  labels:
    # For the agents. Whoever can make a pod here is root on every node.
    pod-security.kubernetes.io/enforce: privileged
