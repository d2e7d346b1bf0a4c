import test from 'ava';
import { proxyFor } from '../support/proxy.js';
import { rawApp } from '../support/servers.js';
import { until } from '../support/wait.js';
import { get, handshake, head, post, rawClient } from '../support/wire.js';

/** Signs in a connection in two legs, as NTLM does, and from then on serves it as that user. */
function windowsApp(t, scheme) {
  return rawApp(t, (socket, request) => {
    const [, leg, user] = request.get('authorization')?.split(' ') ?? [];
    if (leg === 'one') socket.challenged = true;
    if (leg === 'two' && socket.challenged) socket.user = user;
    const body = request.line.startsWith('HEAD') ? '' : (socket.user ?? '');
    const fields = [`Content-Length: ${body.length}`];
    if (!socket.user)
      socket.write(head('HTTP/1.1 401 No', `WWW-Authenticate: ${scheme}`, ...fields));
    else if (!request.get('upgrade')) socket.write(head('HTTP/1.1 200 OK', ...fields) + body);
    else socket.write(head('HTTP/1.1 101 Yes', 'Connection: Upgrade', 'Upgrade: websocket'));
  });
}

async function signIn(client, scheme, user, ...fields) {
  const leg = (text) =>
    client
      .send(`${post('/', `Authorization: ${scheme} ${text}`, 'Content-Length: 1', ...fields)}x`)
      .answer();
  await leg('one');
  return (await leg(`two ${user}`)).body;
}

for (const [scheme, fields, settings] of [
  ['NTLM', ['X-Key: shared'], {}],
  ['negotiate', [], {}],
  ['Negotiate', [], { key: 'cookie:route', missingKey: 'issue-cookie', hold: {} }],
]) {
  test(`a connection signed in by ${scheme}, with ${fields.length} keys, is its client's alone`, async (t) => {
    const upstreams = await Promise.all([1, 2, 3].map(() => windowsApp(t, scheme)));
    const proxy = await proxyFor(t, upstreams, settings);
    const [ann, bob, stranger] = [1, 2, 3].map(() => rawClient(t, proxy));
    t.is(await signIn(ann, scheme, 'ann', ...fields), 'ann');
    t.is(await signIn(bob, scheme, 'bob', ...fields), 'bob');
    await ann.send(head('HEAD / HTTP/1.1', 'Host: a')).answer({ bodiless: true });
    for (const more of [fields, [], fields, []]) {
      t.is((await stranger.send(get('/', ...more)).answer()).status, 401);
      t.is((await ann.send(get('/', ...more)).answer()).body, 'ann');
      t.is((await bob.send(get('/', ...more)).answer()).body, 'bob');
    }
    t.is((await bob.send(handshake('/', ...fields)).answer()).status, 101);

    const signedIn = () =>
      upstreams.flatMap(({ sockets }) => [...sockets].flatMap(({ user }) => user ?? []));
    ann.socket.destroy();
    await until(() => signedIn().join() === 'bob', 3000);
  });
}
