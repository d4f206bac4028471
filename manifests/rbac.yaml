apiVersion: v1
kind: ServiceAccount
metadata: {name: vini-operator, namespace: vini-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: vini-operator}
rules:
  # It patches only finalizers and owner references.
  - apiGroups: [vini.testbed]
    resources: [experiments, testbedhosts]
    verbs: [get, list, watch, patch]
  - apiGroups: [vini.testbed]
    resources: [experiments/status, testbedhosts/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: vini-operator}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vini-operator}
subjects:
  - {kind: ServiceAccount, name: vini-operator, namespace: vini-system}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: vini-agent, namespace: vini-system}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: vini-agent}
rules:
  - apiGroups: [vini.testbed]
    resources: [testbedhosts]
    verbs: [list, watch, create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: vini-agent}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vini-agent}
subjects:
  - {kind: ServiceAccount, name: vini-agent, namespace: vini-system}
---
# All agents have one account, and RBAC cannot keep one from posing as another.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {name: vini-agent}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [vini.testbed]
        apiVersions: ["*"]
        resources: [testbedhosts]
        operations: [CREATE, UPDATE]
  matchConditions:
    - name: by-an-agent
      expression: request.userInfo.username.endsWith(':vini-agent')
  validations:
    - expression: >-
        object.metadata.name in request.userInfo.?extra[?'authentication.kubernetes.io/node-name'].orValue([])
      message: an agent may write only the TestbedHost of its own Node
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {name: vini-agent}
spec:
  policyName: vini-agent
  validationActions: [Deny]
---
# Whoever may edit a namespace may run experiments there.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vini-edit
  labels: {rbac.authorization.k8s.io/aggregate-to-edit: "true"}
rules:
  - apiGroups: [vini.testbed]
    resources: [experiments]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: vini-view
  labels: {rbac.authorization.k8s.io/aggregate-to-view: "true"}
rules:
  - apiGroups: [vini.testbed]
    resources: [experiments]
    verbs: [get, list, watch]
