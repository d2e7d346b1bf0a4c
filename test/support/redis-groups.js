// Real Redis servers on loopback, under Sentinels or as a Cluster.
import { join } from 'node:path';
import { RedisClient } from '@redis/client';
import { save, scratchFolder } from './files.js';
import { launch } from './processes.js';
import { program } from './programs.js';
import { reservePort } from './servers.js';
import { until } from './wait.js';

const createClient = RedisClient.factory({ RESP: 3 });

/** `ca` is an `authority`, with which the server speaks only TLS. */
async function server(t, lines, { password, ca, flags = [] }) {
  const [port, folder] = [await reservePort(), scratchFolder(t)];
  const files = ca?.issue('127.0.0.1').files;
  const file = save(
    join(folder, 'redis.conf'),
    [
      ...['bind 127.0.0.1', `dir ${folder}`],
      ...(ca
        ? [
            ...['port 0', `tls-port ${port}`, 'tls-auth-clients no'],
            ...[`tls-cert-file ${files.cert}`, `tls-key-file ${files.key}`],
            ...[`tls-ca-cert-file ${ca.file}`, 'tls-replication yes', 'tls-cluster yes'],
          ]
        : [`port ${port}`]),
      ...(password ? [`requirepass "${password}"`] : []),
      ...lines,
    ].join('\n'),
  );
  const socket = { host: '127.0.0.1', port, reconnectStrategy: false, tls: !!ca, ca: ca?.ca };
  let client;
  const node = {
    port,
    address: `127.0.0.1:${port}`,
    async start() {
      node.run = launch(t, program('redis-server'), [file, ...flags]);
      await node.run.prints(/Ready to accept|Sentinel ID/);
    },
    async ask(...command) {
      // A failover closes the connections of the servers that it changes.
      for (let tries = 3; ; tries--) {
        if (!client?.isOpen) {
          client = createClient({ RESP: 3, socket, password }).on('error', () => {});
          client.opening = client.connect();
        }
        const used = client;
        try {
          await used.opening;
          return await used.sendCommand(command.map(String));
        } catch (error) {
          if (used.isOpen || tries === 0) throw error;
        }
      }
    },
    says: (pattern, ...command) => until(async () => pattern.test(await node.ask(...command))),
    kill: () => node.run.kill(),
    freeze: () => node.run.child.kill('SIGSTOP'),
    thaw: () => node.run.child.kill('SIGCONT'),
  };
  t.teardown(() => client?.isOpen && client.destroy());
  await node.start();
  return node;
}

const dataServer = (t, lines, options) =>
  server(
    t,
    [
      ...['save ""', 'repl-diskless-sync-delay 0', 'hz 50'],
      ...(options.password ? [`masterauth "${options.password}"`] : []),
      ...lines,
    ],
    options,
  );

/** Resolves once the replica has data of its master's, without which it would not be promoted. */
async function inStep(replica, master) {
  await replica.says(/master_link_status:up/, 'INFO', 'replication');
  await master.ask('PUBLISH', 'test', 'test');
}

export const addresses = (nodes) => nodes.map(({ address }) => address).join(',');

/** A master called "main", perhaps its replica, and Sentinels of which only the last can lead. */
export async function sentinelGroup(t, options = {}) {
  const { count = 1, replicated = false, password, sentinelPassword, ca } = options;
  const master = await dataServer(t, [], options);
  const replica =
    replicated && (await dataServer(t, [`replicaof 127.0.0.1 ${master.port}`], options));
  if (replica) await inStep(replica, master);
  const sentinels = [];
  for (let i = 1; i <= count; i++) {
    const lines = [
      // Rivals can split the vote, and then wait long before they try again.
      `sentinel monitor main 127.0.0.1 ${master.port} ${i === count ? 1 : count + 1}`,
      'sentinel down-after-milliseconds main 600000',
      'sentinel failover-timeout main 5000',
      ...(password ? [`sentinel auth-pass main "${password}"`] : []),
    ];
    sentinels.push(
      await server(t, lines, { password: sentinelPassword, ca, flags: ['--sentinel'] }),
    );
  }
  const leader = sentinels.at(-1);
  if (replica)
    await until(async () => {
      const [seen] = await leader.ask('SENTINEL', 'REPLICAS', 'main');
      return seen?.flags === 'slave' && seen['master-link-status'] === 'ok';
    });
  return {
    master,
    replica,
    sentinels,
    nodes: [master, ...sentinels],
    store: `redis+sentinel://${addresses(sentinels)}/main`,
    /** Until then a busy machine is not taken for a failed master. */
    detectFailures: () => leader.ask('SENTINEL', 'SET', 'main', 'down-after-milliseconds', 1000),
    failOver: () => until(() => leader.ask('SENTINEL', 'FAILOVER', 'main').catch(() => false)),
  };
}

/** Masters with equal shares of the slots, and perhaps a replica of the first. */
export async function clusterGroup(t, options = {}) {
  const { count = 3, replicated = false } = options;
  const nodes = [];
  for (let i = 0; i < count + Number(replicated); i++) {
    const bus = await reservePort();
    const lines = [
      ...['cluster-enabled yes', `cluster-port ${bus}`, 'cluster-node-timeout 20000'],
      ...['cluster-replica-validity-factor 0', 'cluster-allow-replica-migration no'],
    ];
    const node = await dataServer(t, lines, options);
    nodes.push(Object.assign(node, { bus, id: await node.ask('CLUSTER', 'MYID') }));
    await node.ask('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    const edge = (index) => Math.floor((index * 16384) / count);
    if (i < count) await node.ask('CLUSTER', 'ADDSLOTSRANGE', edge(i), edge(i + 1) - 1);
    for (const other of nodes.slice(0, i))
      await node.ask('CLUSTER', 'MEET', '127.0.0.1', other.port, other.bus);
  }
  const each = (step) => Promise.all(nodes.map(step));
  const [master, replica] = [nodes[0], nodes[count]];
  if (replica) {
    await until(() => replica.ask('CLUSTER', 'REPLICATE', master.id).catch(() => false));
    await inStep(replica, master);
    // Nodes ping each other, and so spread the news, at half of this.
    await each((node) => node.ask('CONFIG', 'SET', 'cluster-node-timeout', 4000));
    await each((node) => node.says(new RegExp(`slave ${master.id}`), 'CLUSTER', 'NODES'));
    await each((node) => node.ask('CONFIG', 'SET', 'cluster-node-timeout', 20_000));
  }
  await each((node) => node.says(/cluster_state:ok/, 'CLUSTER', 'INFO'));
  return {
    master,
    replica,
    nodes,
    store: `redis+cluster://${addresses(nodes)}`,
    detectFailures: () =>
      Promise.all(
        nodes.slice(1).map((node) => node.ask('CONFIG', 'SET', 'cluster-node-timeout', 1000)),
      ),
    failOver: () => replica.ask('CLUSTER', 'FAILOVER'),
  };
}
