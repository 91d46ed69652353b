# Needs the image (deploy/Dockerfile) where the nodes can pull it, and the keys:
#   kubectl create secret generic visolve --from-literal=api-keys=KEY1,KEY2
apiVersion: apps/v1
kind: Deployment
metadata:
  name: visolve-server
spec:
  replicas: 2
  selector:
    matchLabels: {app: visolve, role: server}
  template:
    metadata:
      labels: {app: visolve, role: server}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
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
        - name: server
          image: visolve:0.1.0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          args: ["serve", "--host", "0.0.0.0", "--port", "8000", "--workers", "1"]
          env:
            - {name: VISOLVE_REDIS_URL, value: "redis://visolve-redis:6379/0"}
            # The memory limit fits two worker processes at this cap, and full queues of requests and responses.
            - {name: VISOLVE_MAX_WORKER_MEMORY_BYTES, value: "2e9"}
            - {name: OMP_NUM_THREADS, value: "1"}
            - name: VISOLVE_API_KEYS
              valueFrom:
                secretKeyRef: {name: visolve, key: api-keys}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 13Gi}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: visolve
spec:
  selector: {app: visolve, role: server}
  ports:
    - {name: http, port: 80, targetPort: http}
