import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { keys, request, tally } from '../support/client.js';
import { scratchFile } from '../support/files.js';
import { launch } from '../support/processes.js';
import { accepts, program } from '../support/programs.js';
import { proxyFor } from '../support/proxy.js';
import { reservePort } from '../support/servers.js';

const APP = `
def app(environ, start_response):
    environ['wsgi.input'].read()
    start_response('200 OK', [('Content-Length', '5')])
    return [environ['REMOTE_PORT'].rjust(5).encode()]
`;

test('once gunicorn has closed an idle connection, none is used at an age when it might', async (t) => {
  const port = await reservePort();
  const options = ['--bind', `127.0.0.1:${port}`, '--threads', '4', '--keep-alive', '2'];
  const cwd = dirname(scratchFile(t, APP, 'site_app.py'));
  const gunicorn = launch(t, program('gunicorn'), [...options, 'site_app:app'], { cwd });
  t.teardown(() => gunicorn.kill('SIGQUIT'));
  await accepts(port);
  const proxy = await proxyFor(t, [`127.0.0.1:${port}`]);
  const post = () => request(proxy, { method: 'POST', body: 'x' });

  // The pauses are what is being tested: the first outlasts gunicorn's patience.
  await post();
  await sleep(3500);
  const before = await post();
  await sleep(1900);
  const answers = [await post(), ...(await Promise.all(keys(5).map(post)))];
  t.deepEqual(tally(answers.map(({ status }) => status)), { 200: 6 });
  t.false(answers.some(({ body }) => body === before.body));
});
