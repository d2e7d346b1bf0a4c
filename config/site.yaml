# yaml-language-server: $schema=ringway.schema.json
# A whole site: a web app, an API, a socket server and a gRPC service, behind a TCP load balancer.
listen: 0.0.0.0:443
tls:
  certificates:
    - { cert: example.com.pem, key: example.com.key }
    - { cert: api.example.com.pem, key: api.example.com.key }
  redirectFrom: 0.0.0.0:80

# The load balancer says who the client is. Without one, delete these two lines.
proxyProtocol: true
trustedProxies: [10.0.255.0/24]

# The pools inherit these.
key: { cookie: sid }
hold: {}
headers:
  request:
    set: { X-Real-IP: '{client}', X-Request-Id: '{requestId}' }
  response:
    set: { Strict-Transport-Security: max-age=31536000 }
    remove: [Server]

# The web app, which takes what no pool below matches.
upstreams: [10.0.0.1:3000, 10.0.0.2:3000]

pools:
  api:
    match: { host: api.example.com, path: /v1 }
    stripPrefix: true
    rewriteLocation: true
    key: { header: X-Tenant }
    hold: null
    health: { path: /healthz }
    upstreams: [10.0.1.1:4000, 10.0.1.2:4000]

  rpc:
    match: { host: api.example.com }
    key: { header: X-Tenant }
    upstreams:
      - { url: 10.0.2.1:50051, protocol: h2 }
      - { url: 10.0.2.2:50051, protocol: h2 }

  chat:
    match: { path: /chat }
    key: ip
    upstreams: [10.0.3.1:5000, 10.0.3.2:5000]

  # certbot listens here while it renews. See docs/tls.md.
  acme:
    match: { host: [example.com, api.example.com], path: /.well-known/acme-challenge }
    hold: null
    upstreams: [127.0.0.1:8402]

admin: {}
