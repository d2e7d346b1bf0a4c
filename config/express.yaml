# yaml-language-server: $schema=ringway.schema.json
# Express with express-session, which keeps sessions in the process's memory by default.
key: { cookie: connect.sid }

upstreams:
  - { name: app-1, url: 'http://127.0.0.1:3001' }
  - { name: app-2, url: 'http://127.0.0.1:3002' }

hold: { idle: 30m } # at least as long as a session may go unused
