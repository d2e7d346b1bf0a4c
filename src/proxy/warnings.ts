// What the log says when requests go wrong: what happened, and what to do about it.
import { descriptorLimit } from '../system/descriptors.js';
import type { Notice } from '../telemetry/notices.js';
import { DISTRUST_MS } from '../upstream/connection-pool.js';
import { type Failure, isOurs } from '../upstream/failure.js';

export type Overload = 'queue_full' | 'queue_timeout' | 'crowding';

const OVERLOADS: Readonly<Record<Overload, string>> = {
  queue_full: 'its queue is full. Raise its maxRequests or limits.queue, or add upstreams',
  queue_timeout: 'it had no room within timeouts.queue. Raise its maxRequests, or add upstreams',
  crowding:
    'its unfinished requests would use up the connections that others need. See why it is slow, or raise the limit on open files',
};

export function overloaded(upstream: string, error: Overload): Notice {
  return {
    fields: { event: 'overloaded', upstream, error },
    message: `a request for ${upstream} got 503: ${OVERLOADS[error]}`,
  };
}

/** `status` is the proxy's own answer, or undefined if the upstream's had begun. */
export function requestFailed(upstream: string, failure: Failure, status?: number): Notice {
  const { type: error, cause, reused, stage } = failure;
  if (isOurs(failure)) return outOfResources(cause);
  const outcome = status === undefined ? 'was broken off' : `got ${status}`;
  const stale = reused && stage === 'sent';
  const advice = stale ? '. If it closes idle connections, lower timeouts.upstreamKeepAlive' : '';
  return {
    fields: { event: 'request-failed', upstream, error, cause },
    message: `a request to ${upstream} ${outcome} (${error}: ${cause})${advice}`,
  };
}

export const NO_UPSTREAM_LEFT: Notice = {
  fields: { event: 'request-failed', error: 'destination_unavailable' },
  message: 'a request got 503, as no upstream may take it. ringway status shows why',
};

export function outOfResources(cause: string): Notice {
  return {
    fields: { event: 'out-of-resources', cause },
    message: `the proxy is out of file descriptors, ports or memory (${cause}), so requests get 503 and new connections may be reset. Raise the limit of ${descriptorLimit()} open files (ulimit -n, or LimitNOFILE under systemd)`,
  };
}

export const TOO_MANY_CONNECTIONS: Notice = {
  fields: { event: 'too-many-connections' },
  message: 'a client was turned away, as limits.connections are open',
};

/** `fault` completes the sentence "The header ...". */
export function badProxyHeader(peer: string, fault: string): Notice {
  return {
    fields: { event: 'proxy-protocol', error: 'bad_header', cause: fault },
    message: `a connection from ${peer} was closed, as its PROXY header ${fault}. With proxyProtocol on, every peer in trustedProxies must begin with one`,
  };
}

export function untrustedProxyHeader(peer: string): Notice {
  return {
    fields: { event: 'proxy-protocol', error: 'untrusted_peer' },
    message: `a connection from ${peer} was closed, as it began with a PROXY header. If that is your load balancer, add it to trustedProxies`,
  };
}

export function sentSurplus(upstream: string): Notice {
  return {
    fields: { event: 'surplus', upstream },
    message: `${upstream} sent bytes beyond an answer, which another client could have been given. For ${DISTRUST_MS / 60_000} minutes each request to it gets a new connection. Look for a wrong Content-Length, or a request body that it does not read`,
  };
}
