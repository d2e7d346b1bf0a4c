import { createClient } from '@redis/client';
import { scratchFolder } from '../../test/support/files.js';
import { launch } from '../../test/support/processes.js';
import { program } from '../../test/support/programs.js';
import { reservePort } from '../../test/support/servers.js';

/** A real Redis that saves nothing, so that `start` after `kill` brings it back empty. */
export async function startRedis(t) {
  const port = await reservePort();
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--dir', scratchFolder(t)];
  let run, client;
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    pid: () => run.child.pid,
    ask: (...command) => client.sendCommand(command.map(String)),
    info: async (field) => new RegExp(`^${field}:(.*)`, 'm').exec(await redis.ask('INFO'))[1],
    kill() {
      if (client?.isOpen) client.destroy();
      return run?.kill();
    },
    async start() {
      run = launch(t, program('redis-server'), args);
      await run.prints(/Ready to accept/);
      client = createClient({ url: redis.url, RESP: 2, socket: { reconnectStrategy: false } });
      // A fault shows in the next question.
      await client.on('error', () => {}).connect();
    },
  };
  t.teardown(redis.kill);
  await redis.start();
  return redis;
}
