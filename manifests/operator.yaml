# Results, uploads, tokens and the certificate authority. It needs file locks, for SQLite.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: vini-operator, namespace: vini-system}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata: {name: vini-operator, namespace: vini-system}
spec:
  # Heartbeats should reach a new pod at once, and there is no other to prefer.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: vini, app.kubernetes.io/component: operator}
  ports:
    - {name: api, port: 7700, targetPort: api}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: vini-operator, namespace: vini-system}
spec:
  # There is never a second one. Slices go on while it is away.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: vini, app.kubernetes.io/component: operator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: vini, app.kubernetes.io/component: operator}
    spec:
      serviceAccountName: vini-operator
      nodeSelector: {kubernetes.io/os: linux}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: vini
          command: [vini, serve]
          args:
            - --kubernetes
            # The Service's address. Agents are in their nodes' networks, which have no cluster DNS.
            - --advertise=$(VINI_OPERATOR_SERVICE_HOST)
            - --plan-memory=2GiB
          env:
            - {name: VINI_HOME, value: /var/lib/vini}
          ports:
            - {name: api, containerPort: 7700}
          # It plans every stored slice again before it answers.
          startupProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          readinessProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {scheme: HTTPS, port: api, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 200m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: state, mountPath: /var/lib/vini}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: state
          persistentVolumeClaim: {claimName: vini-operator}
        - name: tmp
          emptyDir: {}
