apiVersion: apps/v1
kind: Deployment
metadata:
  name: visolve-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app: visolve, role: worker}
  template:
    metadata:
      labels: {app: visolve, role: worker}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9100"}
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # Kubernetes would otherwise set VISOLVE_… variables for our own services.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: tmp, emptyDir: {}}
      containers:
        - name: worker
          image: visolve:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          args: ["worker", "--host", "0.0.0.0", "--metrics-port", "9100", "--workers", "2"]
          env:
            - {name: VISOLVE_REDIS_URL, value: "redis://visolve-redis:6379/0"}
            # The memory limit fits three worker processes at this cap, each with its request and its response.
            - {name: VISOLVE_MAX_WORKER_MEMORY_BYTES, value: "5e9"}
            # A container sees the node's cores, not its own share of them.
            - {name: OMP_NUM_THREADS, value: "1"}
          ports:
            - {name: metrics, containerPort: 9100}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "3", memory: 21Gi}
          startupProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 5
