# yaml-language-server: $schema=ringway.schema.json
# What `ringway demo` runs. It starts four sample apps on free ports, and sets these variables.
listen: ${PORT:-8080}

key: { header: X-Session-Id }

# Keys follow names, so each user has the same app on every run, whatever its port.
upstreams:
  - name: app-1
    url: http://127.0.0.1:${APP_1_PORT:-3001}
  - name: app-2
    url: http://127.0.0.1:${APP_2_PORT:-3002}
  - name: app-3
    url: http://127.0.0.1:${APP_3_PORT:-3003}
  - name: app-4
    url: http://127.0.0.1:${APP_4_PORT:-3004}

# Quicker than the default, so that there is no waiting.
health: { interval: 500ms }

debugHeaders: true

# The status page.
admin:
  listen: ${ADMIN_PORT:-9901}
