# yaml-language-server: $schema=ringway.schema.json
# Rails. Its session cookie changes with each answer, so Ringway adds a steady one of its own.
key: { cookie: route }
missingKey: issue-cookie

upstreams:
  - { name: rails-1, url: 'http://127.0.0.1:3001' }
  - { name: rails-2, url: 'http://127.0.0.1:3002' }

hold: { idle: 30m } # an active user stays put when you add a server
