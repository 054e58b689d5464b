# docker compose up --build --scale worker=4
x-postred: &postred
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 15s
  volumes:
    - data:/data
  depends_on:
    redis:
      condition: service_healthy

x-environment: &environment
  POSTRED_DATA_DIR: /data
  POSTRED_REDIS_URL: redis://redis:6379

services:
  api:
    <<: *postred
    command: [postred, serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    environment:
      <<: *environment
      POSTRED_API_KEYS: ${POSTRED_API_KEYS:-}
      # Only because the port is published on loopback. Set keys before you publish it further.
      POSTRED_ALLOW_UNAUTHENTICATED: "true"
      POSTRED_ALLOWED_HOSTS: api
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import http.client; c = http.client.HTTPConnection("127.0.0.1:8000"); c.request("GET", "/healthz"); exit(c.getresponse().status != 200)
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *postred
    command: [postred, worker]
    environment: *environment
    healthcheck:
      test: [CMD, python, -m, postred_worker.health]
      interval: 30s
      timeout: 10s
      start_period: 30s

  redis:
    image: redis:7-alpine
    command: [redis-server, --port, "6379", --dir, /data, --appendonly, "yes"]
    restart: unless-stopped
    volumes:
      - queue:/data
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", ping]
      interval: 5s
      timeout: 3s

volumes:
  data:
  queue:
