import type { Server } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { HostPort } from '../config/addresses.js';
import { listen } from '../system/listen.js';
import type { PortName } from './handover.js';
import type { Service } from './service.js';

/** The sockets that the proxy listens on: its own, systemd's, or those of the process before it. */
export class Ports {
  readonly #service: Service | undefined;
  /** Each with the address that it was opened for, or none if the config had no say in that. */
  readonly #open = new Map<PortName, { server: Server; address: HostPort | undefined }>();

  constructor(service: Service | undefined) {
    this.#service = service;
  }

  /** Resolves to the address that is really bound. */
  async open(name: PortName, server: Server, address: HostPort): Promise<HostPort> {
    const { activated, predecessor } = this.#service ?? {};
    this.#open.set(name, { server, address });
    const bound = await (predecessor
      ? predecessor.takePort(name, address, (inherited) => listen(server, address, inherited))
      : listen(server, address, activated?.[name]));
    const asAsked = address.port === 0 || address.port === bound.port;
    if (activated?.[name] ?? !asAsked) this.#open.set(name, { server, address: undefined });
    return bound;
  }

  /** For a successor whose config has this address. */
  find(name: PortName, wanted: HostPort): Server | undefined {
    const { server, address = wanted } = this.#open.get(name) ?? {};
    return isDeepStrictEqual({ ...address }, { ...wanted }) ? server : undefined;
  }

  /** Connections that have been accepted stay open. */
  close(): void {
    for (const { server } of this.#open.values()) if (server.listening) server.close();
  }
}
