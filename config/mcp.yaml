# yaml-language-server: $schema=ringway.schema.json
# An MCP server that keeps sessions, over Streamable HTTP.
key: { header: Mcp-Session-Id }

upstreams:
  - { name: mcp-1, url: 'http://127.0.0.1:3001' }
  - { name: mcp-2, url: 'http://127.0.0.1:3002' }

# The server makes up the id in its first answer. Ringway reads it there, and remembers who gave it.
hold: { idle: 8h }

timeouts: { response: 5m } # a tool may work for long before its answer begins
