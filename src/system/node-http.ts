// Importing node:http reads its `WebSocket` too. From Node 22 on, that loads Node's own copy of
// undici, which costs each process time to start and memory, and is of no use here.
export const { Agent, createServer, IncomingMessage, METHODS, request, STATUS_CODES } =
  process.getBuiltinModule('node:http');
export type IncomingMessage = InstanceType<typeof IncomingMessage>;
