# yaml-language-server: $schema=ringway.schema.json
# An API whose servers each keep their tenants' state, which must never be in two places.
key:
  - path: /tenants/:id
  - header: X-Tenant
missingKey: reject

# While a tenant's server is down, the tenant gets 503 and not another server.
failover: false

upstreams:
  - { name: shard-a, url: 'http://127.0.0.1:4001' }
  - { name: shard-b, url: 'http://127.0.0.1:4002' }
  - { name: shard-c, url: 'http://127.0.0.1:4003' }
