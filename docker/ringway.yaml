# yaml-language-server: $schema=../config/ringway.schema.json
# The image's default config. Every address of APP is an upstream.
listen: 0.0.0.0:8080
key:
  - header: X-Session-Id
  - cookie: route
missingKey: issue-cookie
upstreams:
  - dns: ${APP:-app:3000}
dns: { refresh: 2s }
hold: { idle: 10m }

# Inside the container only. The health check needs it.
admin: { listen: '127.0.0.1:9901' }
