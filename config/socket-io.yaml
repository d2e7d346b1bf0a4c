# yaml-language-server: $schema=ringway.schema.json
# Socket.IO, with no cookies.
key: { query: sid }

upstreams:
  - { name: io-1, url: 'http://127.0.0.1:3001' }
  - { name: io-2, url: 'http://127.0.0.1:3002' }

# The handshake's answer has the sid in its body. Ringway reads it there, and remembers who gave it.
hold:
  idle: 5m
  learn:
    - { json: sid, path: /socket.io/ }
