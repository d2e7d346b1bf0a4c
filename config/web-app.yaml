# yaml-language-server: $schema=ringway.schema.json
# A site for browsers, behind a load balancer that ends TLS.
listen: 0.0.0.0:8080
trustedProxies: [10.0.0.0/8]

# A visitor without the cookie is given one, and is routed by it from that first request on.
key: { cookie: route }
missingKey: issue-cookie
issuedCookie: { maxAge: 30d }

upstreams:
  - { name: web-1, url: 'http://web-1.internal:3000' }
  - { name: web-2, url: 'http://web-2.internal:3000' }
  - { name: web-3, url: 'http://web-3.internal:3000', weight: 2 } # twice the share
  - { name: sorry, url: 'http://static.internal:8000', backup: true } # only if all the rest are out

health:
  path: /healthz
  passive: { statuses: [502, 503, 504] } # three of these in a row eject it for a while

limits: { bodySize: 20MiB }
