apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - crds.yaml
  - namespace.yaml
  - rbac.yaml
  - operator.yaml
  - agent.yaml
images:
  # Put here the image that you have built from Containerfile.
  - name: vini
    newName: vini
    newTag: 0.1.0
