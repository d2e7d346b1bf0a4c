// The text of a first config: a recipe's file, with the user's own servers in it.
import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { resolveConfig } from '../config/load.js';
import { inline } from '../config/suggest.js';

/** Each is a file in `config/`, and a page in `docs/recipes/`. */
export const APPS: Readonly<Record<string, string>> = {
  express: 'Express with express-session',
  'socket-io': 'Socket.IO',
  'express-socket-io': 'Express and Socket.IO on the same servers',
  django: 'Django',
  rails: 'Rails',
  tomcat: 'Tomcat or Keycloak',
  signalr: 'ASP.NET Core SignalR',
  mcp: 'an MCP server',
  tokens: 'an API with short-lived JWTs',
  'prompt-cache': 'model servers with a prompt cache',
  'tenant-paths': 'an app with a tenant in each path',
  cache: 'caches that share out the URLs',
  other: 'any other app for browsers',
};

export interface Server {
  readonly name?: string;
  readonly url: string;
}

export interface Wishes {
  readonly app: string;
  /** Without any, the recipe's samples stay. */
  readonly servers: readonly Server[];
  readonly key?: readonly string[];
  readonly listen?: string;
}

const UPSTREAMS = /^upstreams:\n(?: {2}- .*\n)+/m;
/** The app may have the usual port itself. */
const PORTS = [8080, 8000, 8888, 18080];

/** Throws a ConfigError if it would not be valid. */
export function firstConfig({ app, servers, key, listen }: Wishes): string {
  const recipe = key === undefined ? recipeFor(app) : withOwnKey(key);
  const text =
    servers.length === 0
      ? recipe
      : recipe.replace(UPSTREAMS, (samples) => listOf(servers, samples));
  const { upstreams } = resolveConfig(parse(text));
  const port = PORTS.find((free) => upstreams.every(({ url }) => url?.port !== free)) ?? PORTS[0]!;
  const whole = `${text}
# Servers are checked by connecting to them. If your app has a page for health checks, name it.
# health: { path: /healthz }

# Where clients connect. To take them from other machines, listen on 0.0.0.0.
listen: ${inline(listen ?? `127.0.0.1:${port}`)}

# The status page at http://127.0.0.1:9901, and what \`ringway status\` and \`ringway drain\` talk to.
admin: {}
`;
  resolveConfig(parse(whole));
  // To the reader of a file, these would be variables.
  return whole.replaceAll('${', () => '$${');
}

function recipeFor(app: string): string {
  const file = new URL(`../../config/${app}.yaml`, import.meta.url);
  return readFileSync(file, 'utf8')
    .replaceAll('\r', '')
    .replace(/^# yaml-language-server.*\n/, '');
}

function withOwnKey(sources: readonly string[]): string {
  const key = sources.map((source) => {
    const [, kind, name] = /^(\w+):(.*)$/.exec(source) ?? [];
    return kind === undefined ? source : { [kind]: name!.trim() };
  });
  return recipeFor('other').replace(
    /^[^]*?\n\n/,
    () =>
      `# Requests with the same key reach the same server.\nkey: ${inline(key.length > 1 ? key : key[0])}\n\n`,
  );
}

/** Those without a name are numbered after the recipe's samples. */
function listOf(servers: readonly Server[], samples: string): string {
  const stem = /name: (\D+)/.exec(samples)![1]!;
  const lines = servers.map(
    ({ name, url }, index) => `  - ${inline({ name: name ?? `${stem}${index + 1}`, url })}\n`,
  );
  return `upstreams:\n${lines.join('')}`;
}
