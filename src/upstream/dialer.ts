import { connect, isIP, type Socket } from 'node:net';
import {
  connect as connectTls,
  type ConnectionOptions,
  createSecureContext,
  TLSSocket,
} from 'node:tls';
import type { Address, HostPort } from '../config/addresses.js';
import type { ClientTls } from '../config/tls.js';
import { ignore } from '../errors.js';
import { READ_BUFFER } from '../http/buffers.js';
import { type Ends, proxyHeader, type ProxyVersion } from '../http/proxy-protocol.js';
import { writeBeforeHandshake } from '../system/sockets.js';
import { connectFailure, type Failure } from './failure.js';
import { HostLookup } from './host-lookup.js';
import { fairTimeout } from '../system/timer.js';

export interface Endpoint {
  readonly address: Address;
  readonly tls: ClientTls | null;
  /** Asked for the address's host, ahead of the system's resolver. */
  readonly dnsServers?: readonly HostPort[];
  /** HTTP/1 unless it says otherwise. */
  readonly protocol?: 'http1' | 'h2';
  /** The header that each connection begins with, if any. */
  readonly proxyProtocol?: ProxyVersion | null;
}

/** Whom a PROXY header can name. */
export interface Client {
  readonly ends: Ends | undefined;
}

export function sameEndpoint(a: Endpoint, b: Endpoint): boolean {
  const text = ({
    address,
    tls,
    dnsServers,
    protocol = 'http1',
    proxyProtocol,
  }: Endpoint): string => JSON.stringify([address, tls, dnsServers, protocol, proxyProtocol]);
  return text(a) === text(b);
}

export function tlsOptions(host: string, tls: ClientTls | null): ConnectionOptions {
  return {
    secureContext: createSecureContext({
      ca: tls?.ca?.pem,
      cert: tls?.cert?.pem,
      key: tls?.key?.pem,
    }),
    // Never the request's Host, which a client chooses. RFC 6066 §3 forbids an address here.
    servername: tls?.servername ?? (isIP(host) ? undefined : host),
    rejectUnauthorized: tls?.verify ?? true,
  };
}

/** Opens sockets to one upstream, for requests, tunnels and probes alike. */
export class Dialer {
  /** A connection says whose it is, so each client needs its own, from `for`. */
  readonly namesClients: boolean;
  readonly #endpoint: Endpoint;
  readonly #offers: string[];
  /** What is costly to make, and so is shared with the dialers for clients. */
  readonly #shared: { readonly lookup: HostLookup | undefined; tls?: ConnectionOptions };
  /** Without them, a PROXY header says that the connection is the proxy's own. */
  #ends: Ends | undefined;

  /** `offers` are the protocols that a TLS handshake names. */
  constructor(
    endpoint: Endpoint,
    offers = [endpoint.protocol === 'h2' ? 'h2' : 'http/1.1'],
    parent?: Dialer,
  ) {
    this.#offers = offers;
    const { address, dnsServers, proxyProtocol } = endpoint;
    this.namesClients = Boolean(proxyProtocol);
    this.#endpoint = endpoint;
    this.#shared = parent
      ? parent.#shared
      : { lookup: dnsServers && new HostLookup(address.host, dnsServers) };
  }

  /** A dialer whose connections name this client. It is this one if they name nobody. */
  for(peer: Client): Dialer {
    if (!this.namesClients) return this;
    const dialer = new Dialer(this.#endpoint, this.#offers, this);
    dialer.#ends = peer.ends;
    return dialer;
  }

  /**
   * Calls back once the socket is ready or has failed, unless the caller destroys it first. With
   * `onData`, that gets what the socket reads, which may be borrowed.
   */
  dial(
    timeout: number,
    done: (failure?: Failure) => void,
    onData?: (chunk: Buffer) => void,
  ): Socket {
    const socket = this.#open(timeout, onData);
    this.#introduce(socket);
    const settle = (failure?: Failure): void => {
      cancel();
      socket.off('error', onError).off('close', cancel);
      if (failure) socket.destroy();
      done(failure);
    };
    const onError = (error: Error): void => settle(connectFailure(error));
    const cancel = fairTimeout(timeout, () => {
      if (socket.destroyed) return;
      settle(connectFailure(new Error(`no connection in ${timeout}ms`), 'connection_timeout'));
    });
    return socket
      .setNoDelay(true)
      .on('error', ignore) // Its next owner may let go of it while errors can still come.
      .on('error', onError)
      .on('close', cancel)
      .once(this.#endpoint.address.secure ? 'secureConnect' : 'connect', () => settle());
  }

  #introduce(socket: Socket): void {
    const { proxyProtocol } = this.#endpoint;
    if (!proxyProtocol) return;
    const header = proxyHeader(proxyProtocol, this.#ends);
    if (socket instanceof TLSSocket) writeBeforeHandshake(socket, header);
    else socket.once('connect', () => socket.write(header));
  }

  #open(timeout: number, onData: ((chunk: Buffer) => void) | undefined): Socket {
    const { host, hostname = host, port, path, secure } = this.#endpoint.address;
    const onread = onData && {
      buffer: READ_BUFFER,
      callback(length: number): boolean {
        onData(READ_BUFFER.subarray(0, length));
        return true;
      },
    };
    if (path !== undefined) return connect({ path, onread });
    const lookup = this.#shared.lookup?.forTimeout(timeout);
    if (!secure) return connect({ host, port, lookup, onread });
    const tls = (this.#shared.tls ??= tlsOptions(hostname, this.#endpoint.tls));
    const socket = connectTls({ host, port, lookup, ALPNProtocols: this.#offers, ...tls });
    // Not into the shared buffer, since TLS can deliver data from inside a write.
    return onData ? socket.on('data', onData) : socket;
  }
}
