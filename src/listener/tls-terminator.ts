import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import { keyPairsOf, type ServerTls, trustsFewer } from '../config/tls.js';
import type { Context } from '../proxy/context.js';
import type { Notice } from '../telemetry/notices.js';
import { CertificateIndex, type Offer } from './certificate-index.js';
import { peekServerName } from './client-hello.js';

type Surroundings = Pick<Context, 'config' | 'notices'>;

/**
 * Shakes hands with clients, by one config. It never listens, and is handed its sockets.
 *
 * Each offer has a server of its own. Node's SNICallback would not do: it takes one certificate, and
 * leaves the default beside it if their keys differ in kind, so a client can get the wrong name's.
 * Each server also makes its own ticket keys, so no session outlives the config that let it in.
 */
export class TlsTerminator {
  readonly #tls: ServerTls;
  readonly #context: Surroundings;
  readonly #onSecure: (socket: TLSSocket) => void;
  readonly #index: CertificateIndex;
  /** Made when first needed, so that a reload of many certificates does not hold up traffic. */
  readonly #servers = new Map<Offer, Server>();

  constructor(tls: ServerTls, context: Surroundings, onSecure: (socket: TLSSocket) => void) {
    this.#tls = tls;
    this.#context = context;
    this.#onSecure = onSecure;
    this.#index = new CertificateIndex(keyPairsOf(tls));
  }

  take(socket: Socket): void {
    const index = this.#index;
    if (!index.hasChoice) return this.#shakeHands(socket, index.fallback);
    peekServerName(socket, this.#context.config.timeouts.clientHeaders, (name) =>
      this.#shakeHands(socket, index.find(name)),
    );
  }

  #shakeHands(socket: Socket, offer: Offer): void {
    if (!this.#servers.has(offer)) this.#servers.set(offer, this.#createServer(offer));
    this.#servers.get(offer)!.emit('connection', socket);
  }

  #createServer(offer: Offer): Server {
    const { clientCa } = this.#tls;
    return createServer({
      cert: offer.map(({ cert }) => cert.pem),
      key: offer.map(({ key }) => key.pem),
      ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
      handshakeTimeout: this.#context.config.timeouts.clientHeaders,
      ...(clientCa && {
        ca: clientCa.pem,
        requestCert: true,
        rejectUnauthorized: true,
        // Node would not verify a certificate that a client showed in a second handshake.
        secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
      }),
    })
      .on('secureConnection', (socket) => {
        // A reload may have dropped the client's authority during the handshake.
        if (trustsFewer(this.#tls, this.#context.config.tls)) socket.destroy();
        else this.#onSecure(socket);
      })
      .on('tlsClientError', (error, socket) => {
        const notice = refusalOf(error, socket);
        if (notice) this.#context.notices.warn(notice);
        socket.destroy();
      });
  }
}

/** Undefined for a handshake that failed over anything but the client's certificate. */
function refusalOf({ code }: NodeJS.ErrnoException, socket: TLSSocket): Notice | undefined {
  const event = 'client-refused';
  if (code === 'ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE') {
    return {
      fields: { event, error: 'NO_CERTIFICATE' },
      message: 'a client was refused, as it showed no certificate and tls.clientCa asks for one',
    };
  }
  // Whatever its type says, this is OpenSSL's code, or null.
  const error: unknown = socket.authorizationError;
  if (typeof error !== 'string') return undefined;
  return {
    fields: { event, error },
    message: `a client was refused, as its certificate is not a valid one from tls.clientCa (${error})`,
  };
}
