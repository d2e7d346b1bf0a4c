# yaml-language-server: $schema=ringway.schema.json
# Django, with sessions that only one server has: in its local-memory cache, or in files.
key: { cookie: sessionid }

upstreams:
  - { name: django-1, url: 'http://127.0.0.1:8001' }
  - { name: django-2, url: 'http://127.0.0.1:8002' }

hold: { idle: 14d } # Django's default SESSION_COOKIE_AGE
