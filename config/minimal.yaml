# yaml-language-server: $schema=ringway.schema.json
# A whole config. Requests with the same X-Session-Id reach the same upstream.
key: { header: X-Session-Id }
upstreams:
  - http://127.0.0.1:3001
  - http://127.0.0.1:3002
