# yaml-language-server: $schema=ringway.schema.json
# An app with each tenant under /tenants/NAME, whose servers load a tenant's state and keep it.
key: { path: /tenants/:id }

upstreams:
  - { name: shard-1, url: 'http://127.0.0.1:4001' }
  - { name: shard-2, url: 'http://127.0.0.1:4002' }

hold: { idle: 24h } # a tenant in use stays put when you add a server
