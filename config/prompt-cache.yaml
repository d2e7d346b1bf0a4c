# yaml-language-server: $schema=ringway.schema.json
# Model servers that each cache the prompts they have seen. The key is in the request's JSON body.
key:
  - json: prompt_cache_key # one conversation
  - json: user

upstreams:
  - { name: model-1, url: 'http://127.0.0.1:8001' }
  - { name: model-2, url: 'http://127.0.0.1:8002' }

hold: { idle: 10m } # about as long as a prompt stays in the cache

limits: { keyBody: 4MiB } # the field may come after a long conversation
timeouts: { response: 10m } # an answer that is not streamed begins when it is complete
