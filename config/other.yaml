# yaml-language-server: $schema=ringway.schema.json
# Any app for browsers. Ringway gives each visitor a cookie of its own, and routes by that.
key: { cookie: route }
missingKey: issue-cookie

# Sessions follow the names, so a server may change its address.
upstreams:
  - { name: app-1, url: 'http://127.0.0.1:3001' }
  - { name: app-2, url: 'http://127.0.0.1:3002' }

hold: { idle: 30m } # an active user stays put when you add a server or restart Ringway
