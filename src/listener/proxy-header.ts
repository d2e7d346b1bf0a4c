import type { Socket } from 'node:net';
import { BadProxyHeader, parseProxyHeader, proxyVersionOf } from '../http/proxy-protocol.js';
import type { Context } from '../proxy/context.js';
import { noteRelayed } from '../proxy/peer.js';
import { plainAddress } from '../proxy/trust.js';
import { badProxyHeader, untrustedProxyHeader } from '../proxy/warnings.js';
import { fairTimeout } from '../system/timer.js';
import type { Notice } from '../telemetry/notices.js';

/**
 * Sees that a trusted peer begins with a PROXY header, and that no other does. Unless it closes the
 * socket, it calls back with that paused at the first byte that is the client's own.
 */
export function checkProxyHeader(socket: Socket, context: Context, onPassed: () => void): void {
  const peer = plainAddress(socket.remoteAddress ?? 'unknown');
  const trusted = context.trust.includes(peer);
  let bytes = Buffer.alloc(0);

  const refuse = (notice: Notice | false): void => {
    if (notice) context.notices.warn(notice);
    socket.destroy();
  };
  const pass = (from: number): void => {
    cancel();
    socket.off('data', onData).off('end', onEnd).off('close', cancel);
    socket.pause().unshift(bytes.subarray(from));
    onPassed();
  };
  const readHeader = (): void => {
    let header;
    try {
      header = parseProxyHeader(bytes);
    } catch (error) {
      if (!(error instanceof BadProxyHeader)) throw error;
      return refuse(badProxyHeader(peer, error.message));
    }
    if (!header) return;
    noteRelayed(socket, header.ends);
    pass(header.size);
  };
  const onData = (chunk: Buffer): void => {
    bytes = Buffer.concat([bytes, chunk]);
    if (trusted) return readHeader();
    const version = proxyVersionOf(bytes);
    if (version === 'none') pass(0);
    else if (version) refuse(untrustedProxyHeader(peer));
  };
  // To connect and leave without a word is how many balancers check health.
  const onEnd = (): void =>
    refuse(trusted && bytes.length > 0 && badProxyHeader(peer, 'was cut short'));
  const cancel = fairTimeout(context.config.timeouts.clientHeaders, () =>
    refuse(trusted && badProxyHeader(peer, 'did not come within timeouts.clientHeaders')),
  );
  socket.on('data', onData).on('end', onEnd).on('close', cancel);
}
