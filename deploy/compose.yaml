# One machine: docker compose -f deploy/compose.yaml up
# Set VISOLVE_API_KEYS before publishing the port beyond loopback.
name: visolve

services:
  server:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: ["serve", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      VISOLVE_API_KEYS: ${VISOLVE_API_KEYS:-}
      # Against DNS rebinding. Add any other name by which clients reach the server.
      VISOLVE_ALLOWED_HOSTS: ${VISOLVE_ALLOWED_HOSTS:-localhost,server}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    read_only: true
    tmpfs: [/tmp]
    restart: unless-stopped
    stop_grace_period: 15s
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      start_period: 30s

volumes:
  data:
