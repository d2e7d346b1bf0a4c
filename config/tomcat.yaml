# yaml-language-server: $schema=ringway.schema.json
# Tomcat or Keycloak, whose session ids end in a dot and the server's own name.
key:
  - { cookie: JSESSIONID, match: '\.([^.]+)$', direct: true }
  - { matrix: jsessionid, match: '\.([^.]+)$', direct: true } # for clients without cookies
  - { cookie: AUTH_SESSION_ID, match: '\.([^.]+)$', direct: true } # Keycloak

# Each name must be that server's jvmRoute, or its node name in Keycloak.
upstreams:
  - { name: node1, url: 'http://127.0.0.1:8081' }
  - { name: node2, url: 'http://127.0.0.1:8082' }
