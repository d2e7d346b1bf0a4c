import { existsSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { Status } from '../api.js';
import { formatHostPort } from '../config/addresses.js';
import { isRecord } from '../config/document.js';
import { loadAdminSection } from '../config/load.js';
import { DEFAULT_POOL } from '../config/pools.js';
import { formatDuration } from '../config/scalars.js';
import type { Config } from '../config/schema.js';
import { codeOf, messageOf, RingwayError } from '../errors.js';
import { request } from '../system/node-http.js';
import { configOption, DEFAULT_FILE } from './config-option.js';

const TIMEOUT_MS = 60_000;

export interface AdminOptions {
  config?: string;
  admin?: string;
  pool?: string;
}

type Newer = 'replicas' | 'pid' | 'warnings' | 'sessions' | 'state' | 'overruled';
/** The status of any release, since the running proxy may be older than the command. */
export type AnyStatus = Omit<Status, Newer> & Partial<Pick<Status, Newer>>;

/** The status with this pool in place of the default one. Undefined if there is no such pool. */
export function viewOf(status: AnyStatus, pool: string | undefined): AnyStatus | undefined {
  if (pool === undefined) return status;
  if (!status.pools) return pool === DEFAULT_POOL ? status : undefined;
  const own = status.pools.find(({ name }) => name === pool);
  return own && { ...status, ...own };
}

export function inPool(path: string, pool: string | undefined): string {
  if (pool === undefined) return path;
  return `${path}${path.includes('?') ? '&' : '?'}pool=${encodeURIComponent(pool)}`;
}

/** Defines a command that talks to a running proxy. */
export function adminCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .addOption(configOption())
    .option(
      '--admin <address>',
      "the admin listener, if not the config's; the token is RINGWAY_ADMIN_TOKEN",
    );
}

function adminSection({ config, admin: address }: AdminOptions): NonNullable<Config['admin']> {
  // A file that merely happens to be here must not have its token sent to another address.
  const file =
    config ?? (address === undefined && existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined);
  const admin = loadAdminSection(file, {
    env: process.env,
    flags:
      address === undefined
        ? {}
        : { 'admin.listen': { flag: '--admin', value: address.replace(/^http:\/\/|\/$/g, '') } },
  });
  // Whatever is at the default address is some other proxy.
  if (!admin) {
    throw new RingwayError(
      `${file!} has no admin section, so its proxy has no admin API. Add "admin: {}" and restart it, or name a proxy with --admin HOST:PORT`,
    );
  }
  return admin;
}

export class AdminClient {
  readonly url: string;
  readonly #token: string | null;
  readonly #timeout: number;

  /** `section` is for a caller that has read the config already. */
  constructor(
    options: AdminOptions,
    { section, timeout = TIMEOUT_MS }: { section?: Config['admin']; timeout?: number } = {},
  ) {
    const { listen, token } = section ?? adminSection(options);
    const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[listen.host] ?? listen.host;
    this.url = `http://${formatHostPort({ host, port: listen.port })}`;
    this.#token = token;
    this.#timeout = timeout;
  }

  async call<T>(method: string, path: string, body?: object): Promise<T> {
    const { status, answer } = await this.#send(method, path, body).catch((error: unknown) => {
      const cause =
        codeOf(error) === 'ABORT_ERR'
          ? `no answer in ${formatDuration(this.#timeout)}`
          : (codeOf(error) ?? messageOf(error));
      throw error instanceof RingwayError
        ? error
        : new RingwayError(
            `cannot reach the admin API at ${this.url}: ${cause}. Is the proxy running, with an admin section?`,
          );
    });
    if (status === 200) return answer as T;
    if (status === 401) {
      throw new RingwayError(
        this.#token === null
          ? 'the admin API needs its token: set RINGWAY_ADMIN_TOKEN, or name the config with -c'
          : 'the admin API refused the token. If it has just been changed in the file, send the proxy SIGHUP',
      );
    }
    throw new RingwayError(
      isRecord(answer) && typeof answer.error === 'string' ? answer.error : `status ${status}`,
    );
  }

  async #send(
    method: string,
    path: string,
    body?: object,
  ): Promise<{ status: number; answer: unknown }> {
    const headers = this.#token === null ? {} : { authorization: `Bearer ${this.#token}` };
    const options = {
      method,
      path,
      headers,
      agent: false,
      signal: AbortSignal.timeout(this.#timeout),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(this.url, options, resolve)
        .on('error', reject)
        .end(body && JSON.stringify(body));
    });
    if (response.headers['ringway-admin'] === undefined) {
      response.destroy();
      throw new RingwayError(`${this.url} is not Ringway's admin API`);
    }
    return { status: response.statusCode!, answer: await json(response) };
  }
}
