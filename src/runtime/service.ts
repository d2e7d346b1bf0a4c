import { readFileSync } from 'node:fs';
import { messageOf } from '../errors.js';
import { takeActivatedSockets } from '../system/systemd.js';
import { SUCCESSOR_MARK } from './handover.js';
import { Predecessor } from './predecessor.js';

/** A container's first process, which ends the container when its one child exits. */
const INIT = /^(tini|docker-init|dumb-init|catatonit|podman-init)/;

/** What only a proxy that has its process to itself may use: what started it, and how. */
export class Service {
  readonly activated = takeActivatedSockets();
  readonly predecessor: Predecessor | undefined;
  /** Why it could not be replaced by a process of its own making, if it could not. */
  readonly whyNoUpgrade: string | undefined;

  constructor() {
    const isSuccessor = process.env[SUCCESSOR_MARK] !== undefined && process.connected;
    Reflect.deleteProperty(process.env, SUCCESSOR_MARK);
    this.predecessor = isSuccessor ? new Predecessor() : undefined;
    this.whyNoUpgrade = isSuccessor ? undefined : whyNoUpgrade();
  }

  async failed(error: unknown): Promise<void> {
    await this.predecessor?.failed(messageOf(error));
  }
}

function whyNoUpgrade(): string | undefined {
  const { env, pid, ppid } = process;
  if (pid === 1 || (ppid === 1 && INIT.test(nameOfInit()))) {
    return "it is a container's main process, so the container would end with it. Replace the container, with stateDir on a volume";
  }
  const isUnit =
    env.SYSTEMD_EXEC_PID === undefined
      ? ppid === 1 && env.INVOCATION_ID
      : env.SYSTEMD_EXEC_PID === `${pid}`;
  return isUnit && !env.NOTIFY_SOCKET
    ? 'systemd would stop the service when this process ends. Give the unit Type=notify and NotifyAccess=all, or restart it'
    : undefined;
}

function nameOfInit(): string {
  try {
    return readFileSync('/proc/1/comm', 'utf8');
  } catch {
    return '';
  }
}
