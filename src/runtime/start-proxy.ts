import type { Status } from '../api.js';
import { resolveConfig } from '../config/load.js';
import type { Settings } from '../config/schema.js';

export interface RunningProxy {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly url: string;
  status(): Promise<Status>;
  /** Stops accepting, and resolves when requests have finished or `timeouts.shutdown` has passed. */
  close(): Promise<void>;
}

/** Resolves once the upstreams have been probed and the proxy listens. It handles no signals. */
export async function startProxy(settings: Settings): Promise<RunningProxy> {
  const config = resolveConfig(settings);
  // Loaded here, so that a program which only places keys does not pay for undici and the rest.
  const { Controller } = await import('./controller.js');
  const controller = new Controller(config);
  await controller.start();
  return {
    url: controller.url,
    status: () => controller.status(),
    close: () => controller.close(),
  };
}
