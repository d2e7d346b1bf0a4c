# yaml-language-server: $schema=ringway.schema.json
# ASP.NET Core SignalR, with its hubs under /hubs/.
key: { query: id }

upstreams:
  - { name: hub-1, url: 'http://127.0.0.1:5001' }
  - { name: hub-2, url: 'http://127.0.0.1:5002' }

# The answer to a negotiate call has the token that the client then sends as ?id=.
hold:
  idle: 5m
  learn:
    - { json: connectionToken, path: /hubs/ }

# A long poll may wait 90 seconds for its answer.
timeouts: { response: 2m, shutdown: 2m }
