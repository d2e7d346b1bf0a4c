import type { Reload, Status } from '../api.js';
import { resolveConfig } from '../config/load.js';
import type { Settings } from '../config/schema.js';
import { fileSource, settingsSource } from '../config/source.js';

export interface RunningProxy {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly url: string;
  readonly adminUrl: string | undefined;
  /** Where `tls.redirectFrom` listens. */
  readonly redirectUrl: string | undefined;
  status(): Promise<Status>;
  /** Applies new settings, or else reads the file again. If it rejects, nothing has changed. */
  reload(settings?: Settings): Promise<Reload>;
  /** Stops accepting, and resolves when requests have finished or `timeouts.shutdown` has passed. */
  close(): Promise<void>;
}

/**
 * From settings or a config file. It resolves once the upstreams have been probed and the proxy
 * listens. It handles no signals.
 */
export async function startProxy(from: Settings | string): Promise<RunningProxy> {
  const file = typeof from === 'string' ? from : undefined;
  let given = file === undefined ? resolveConfig(from) : undefined;
  const source =
    file === undefined ? settingsSource(() => given!) : fileSource(file, { env: process.env });
  // Loaded here, so that a program which only places keys does not pay for undici and the rest.
  const { Controller } = await import('./controller.js');
  const controller = new Controller(source);
  await controller.start();
  return {
    url: controller.url,
    adminUrl: controller.adminUrl,
    redirectUrl: controller.redirectUrl,
    status: () => controller.status(),
    async reload(settings) {
      if (settings && file !== undefined)
        throw new TypeError('a proxy that runs from a file reloads that file');
      if (settings) given = resolveConfig(settings);
      return controller.reload('the program');
    },
    close: () => controller.close(),
  };
}
