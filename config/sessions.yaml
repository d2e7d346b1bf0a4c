# yaml-language-server: $schema=ringway.schema.json
# An app that keeps sessions in its own memory, such as Express with express-session.
key: { cookie: connect.sid }

upstreams:
  - { name: app-1, url: 'http://127.0.0.1:3001' }
  - { name: app-2, url: 'http://127.0.0.1:3002' }

# A session stays on the server that made it at login, through scale-out and drains.
# With several proxies, add store: redis://...
hold: { idle: 30m }

slowStart: 30s # a new or returning server fills up gradually
workers: auto

# For `ringway drain`, the status page and /metrics.
admin:
  listen: 127.0.0.1:9901
  token: ${ADMIN_TOKEN}
