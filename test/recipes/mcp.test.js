import { randomUUID } from 'node:crypto';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import test from 'ava';
import { keepsSessions, serving } from './driver.js';

function mcpServer(name) {
  const sessions = new Map();
  return async (request, response) => {
    const id = request.headers['mcp-session-id'];
    if (id)
      return sessions.get(id)?.handleRequest(request, response) ?? response.writeHead(404).end();
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => sessions.set(id, transport),
    });
    const server = new McpServer({ name, version: '1' });
    server.registerTool('where', {}, () => ({ content: [{ type: 'text', text: name }] }));
    await server.connect(transport);
    await transport.handleRequest(request, response);
  };
}

test('MCP clients keep their sessions', keepsSessions, {
  recipe: 'mcp.yaml',
  serve: serving(mcpServer),
  async open({ url }, id, t) {
    const client = new Client({ name: `client-${id}`, version: '1' });
    t.teardown(() => client.close());
    await client.connect(new StreamableHTTPClientTransport(new URL('/mcp', url)));
    return async () => (await client.callTool({ name: 'where' })).content[0].text;
  },
});
