# yaml-language-server: $schema=ringway.schema.json
# An API whose clients bring short-lived JWTs. The token changes, and the user in it does not.
# Ringway does not verify the token. Your API must.
key: { header: Authorization, claim: sub }

upstreams:
  - { name: api-1, url: 'http://127.0.0.1:3001' }
  - { name: api-2, url: 'http://127.0.0.1:3002' }

hold: { idle: 30m } # an active user stays put when you add a server
