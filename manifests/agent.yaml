apiVersion: apps/v1
kind: DaemonSet
metadata: {name: vini-agent, namespace: vini-system}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: vini, app.kubernetes.io/component: agent}
  template:
    metadata:
      labels: {app.kubernetes.io/name: vini, app.kubernetes.io/component: agent}
    spec:
      serviceAccountName: vini-agent
      nodeSelector: {kubernetes.io/os: linux}
      # Tunnels and VPN users go straight to the node, past the cluster's own network.
      hostNetwork: true
      dnsPolicy: Default
      containers:
        - name: agent
          image: vini
          command: [supervise-agent]
          args:
            - --kubernetes
            - --name=$(NODE_NAME)
            - --address=$(NODE_IP)
          env:
            - {name: VINI_HOME, value: /var/lib/vini-agent}
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: NODE_IP
              valueFrom: {fieldRef: {fieldPath: status.hostIP}}
          ports:
            - {name: api, containerPort: 7701}
          # It answers once the operator has signed its certificate, however long that takes.
          startupProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 10000
          readinessProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            timeoutSeconds: 5
          # A restart ends the slices on this node, so it is patient.
          livenessProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            timeoutSeconds: 10
            periodSeconds: 30
            failureThreshold: 10
          # All slices on the node count as this pod. Raise these to what they are to be sure of.
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          # It makes namespaces, TAP devices, mounts and cgroups. Slices get none of its privileges.
          securityContext: {privileged: true}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: state, mountPath: /var/lib/vini-agent}
      volumes:
        # Its key, and traces that the operator has not copied yet, outlast the pod.
        - name: state
          hostPath: {path: /var/lib/vini-agent, type: DirectoryOrCreate}
