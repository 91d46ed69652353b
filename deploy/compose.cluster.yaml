# A cluster: docker compose -f deploy/compose.cluster.yaml up --scale worker=4
# Set VISOLVE_API_KEYS before publishing the port beyond loopback.
name: visolve-cluster

x-visolve: &visolve
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    VISOLVE_REDIS_URL: redis://redis:6379/0
    VISOLVE_API_KEYS: ${VISOLVE_API_KEYS:-}
    # Against DNS rebinding. Add any other name by which clients reach the server.
    VISOLVE_ALLOWED_HOSTS: ${VISOLVE_ALLOWED_HOSTS:-localhost,server}
  depends_on: [redis]
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped
  stop_grace_period: 15s

services:
  server:
    <<: *visolve
    command: ["serve", "--host", "0.0.0.0", "--port", "8000", "--workers", "1"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *visolve
    command: ["worker", "--host", "0.0.0.0", "--metrics-port", "9100", "--workers", "2"]

  redis:
    image: redis:7.2
    # A job is on disk before its 202, and is never evicted.
    command: ["redis-server", "--appendonly", "yes", "--appendfsync", "always", "--maxmemory-policy", "noeviction"]
    volumes: ["redis:/data"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 10s

volumes:
  redis:
