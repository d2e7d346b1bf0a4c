# docker compose -f docker/compose.yaml up --build
# docker compose -f docker/compose.yaml up -d --no-recreate --scale app=5
services:
  ringway:
    build: { context: .., dockerfile: docker/Dockerfile }
    ports: ['127.0.0.1:8080:8080']
    environment:
      APP: app:3000
      # How long an unused session stays on its server. At least your app's session timeout.
      RINGWAY_HOLD_IDLE: 30m
    # Holds and drains. With a name, the next container finds those of the last.
    volumes: ['state:/var/lib/ringway']
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    restart: unless-stopped
    # Longer than timeouts.shutdown, so that requests can finish.
    stop_grace_period: 35s
    depends_on: [app]

  # Stands for your app: it answers with its container's name.
  app:
    image: node:24-slim
    user: node
    init: true
    command:
      - node
      - -e
      - http.createServer((_, res) => res.end(os.hostname() + '\n')).listen(process.env.PORT)
    environment: { PORT: '3000' }
    deploy: { replicas: 3 }

volumes:
  state: {}
