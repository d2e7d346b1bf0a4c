# yaml-language-server: $schema=ringway.schema.json
# Express with express-session, and Socket.IO on the same servers.
key:
  - query: sid # a Socket.IO connection stays where it began
  - cookie: connect.sid # and it begins where its user is logged in

upstreams:
  - { name: app-1, url: 'http://127.0.0.1:3001' }
  - { name: app-2, url: 'http://127.0.0.1:3002' }

hold:
  idle: 30m # at least as long as a session may go unused
  learn:
    - { json: sid, path: /socket.io/ }
