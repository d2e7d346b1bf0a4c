# yaml-language-server: $schema=ringway.schema.json
# Caches that share out the URLs, so that each is stored once.
key: uri

# No hold: a URL that moves costs one miss, and a new cache should take its share at once.
upstreams:
  - { name: cache-1, url: 'http://127.0.0.1:6081' }
  - { name: cache-2, url: 'http://127.0.0.1:6082' }
