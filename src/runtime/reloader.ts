import { isDeepStrictEqual } from 'node:util';
import type { Reload, Status } from '../api.js';
import type { ConfigSource } from '../config/source.js';
import { keepRunning } from '../config/restart.js';
import type { Config } from '../config/schema.js';
import { ignore, messageOf, RingwayError } from '../errors.js';
import { breathe } from '../system/timer.js';
import { Locator } from '../planning/locator.js';
import { samplePlanInSteps } from '../planning/plan.js';
import { LIVE_SAMPLE } from '../pool/census.js';
import { discover, type Membership, NO_MEMBERS, requireResolved } from '../pool/discovery.js';
import { KeepAdvice } from '../pool/keep-advice.js';
import { refuseLoop, type UpstreamSpec } from '../pool/members.js';
import { type Snapshot, takingKeys } from '../pool/snapshot.js';
import type { Journal } from '../telemetry/journal.js';
import { Watcher } from './watcher.js';

/** Puts a config and its members into effect, and gives the snapshots from just before and after. */
export type Apply = (
  config: Config,
  members: readonly UpstreamSpec[],
) => Promise<[Snapshot | undefined, Snapshot]>;

/** Keeps the pool in step with the file and with DNS, one change at a time. */
export class Reloader {
  config: Config;
  readonly counts = { applied: 0, failed: 0 };
  #last: Status['reload'] = null;
  #restartNeeded: readonly string[] = [];
  #membership = NO_MEMBERS;
  readonly #source: ConfigSource;
  readonly #journal: Journal;
  readonly #keepAdvice: KeepAdvice;
  readonly #apply: Apply;
  readonly #watcher: Watcher | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  /** The asked-for reload that has yet to read the file. Later askers can share it. */
  #waiting: Promise<Reload> | undefined;
  #refresh: NodeJS.Timeout | undefined;
  #reads = 0;
  #closed = false;

  constructor(config: Config, source: ConfigSource, journal: Journal, apply: Apply) {
    this.config = config;
    this.#source = source;
    this.#journal = journal;
    this.#keepAdvice = new KeepAdvice((cause, message) =>
      journal.record({ type: 'lookup-flapping', cause, message }),
    );
    this.#apply = apply;
    if (source.file === undefined) return;
    this.#watcher = new Watcher(source.file, config, source.reload, (saved) => {
      // While it waits its turn, an asked-for reload may read a newer file.
      const reads = this.#reads;
      this.#inTurn(async () => reads === this.#reads && this.#reload('a saved file', saved)).catch(
        ignore,
      );
    });
  }

  get status(): Pick<Status, 'reload' | 'restartNeeded' | 'lookups'> {
    return {
      reload: this.#last,
      restartNeeded: this.#restartNeeded,
      lookups: this.#membership.lookups,
    };
  }

  start(): Promise<unknown> {
    return this.#inTurn(async () =>
      this.#apply(this.config, this.#adopt(await discover(this.config), this.config)),
    );
  }

  reload(cause: string): Promise<Reload> {
    return (this.#waiting ??= this.#inTurn(() => {
      this.#waiting = undefined;
      this.#reads++;
      this.#watcher?.markRead();
      return this.#reload(cause, this.#source.reload());
    }));
  }

  /** Resolves once any change that is under way has ended. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#refresh);
    await this.#queue;
    this.#watcher?.stop();
  }

  #inTurn<T>(step: () => Promise<T>): Promise<T> {
    const done = this.#queue.then(() => {
      if (this.#closed) throw new RingwayError('the proxy is stopping');
      return step();
    });
    this.#queue = done.catch(ignore);
    return done;
  }

  async #reload(cause: string, wanted: Promise<Config>): Promise<Reload> {
    let config: Config, restartNeeded: string[], membership: Membership;
    try {
      ({ config, restartNeeded } = keepRunning(this.config, await wanted));
      await breathe();
      membership = await discover(config, this.#membership);
      refuseLoop(config.listen, membership.members);
      // A mistyped name must not empty a pool that is serving.
      if (membership.members.length === 0 && this.#membership.members.length > 0)
        requireResolved(membership);
    } catch (error) {
      this.counts.failed++;
      this.#last = {
        time: new Date().toISOString(),
        ok: false,
        errors: messageOf(error).split('\n'),
      };
      const message = `reload failed, and the old config stays:\n${messageOf(error)}`;
      this.#journal.record(
        { type: 'reload-failed', cause, message },
        { errors: this.#last.errors },
      );
      throw error;
    }
    const reload = await this.#change('reload', cause, config, this.#adopt(membership, config));
    this.counts.applied++;
    this.#last = { time: new Date().toISOString(), ok: true, errors: [] };
    this.#restartNeeded = restartNeeded;
    if (restartNeeded.length > 0) {
      const message = `a change to ${restartNeeded.join(', ')} needs a restart, and has not been applied`;
      this.#journal.record({ type: 'restart-needed', cause, message }, { settings: restartNeeded });
    }
    return { ...reload, restartNeeded };
  }

  async #change(
    type: 'reload' | 'discovery',
    cause: string,
    config: Config,
    members: readonly UpstreamSpec[],
  ): Promise<Omit<Reload, 'restartNeeded'>> {
    const [before, after] = await this.#apply(config, members);
    this.config = config;
    this.#watcher?.follow(config);
    await breathe();
    const plan = await samplePlanInSteps(locatorOf(before!), locatorOf(after), LIVE_SAMPLE);
    const anyDown = [before!, after].some((snapshot) => downIn(snapshot).length > 0);
    const now = anyDown
      ? await samplePlanInSteps(liveLocatorOf(before!), liveLocatorOf(after), LIVE_SAMPLE)
      : plan;
    const lead = type === 'reload' ? `reloaded by ${cause}` : 'DNS changed the pool';
    const message = [
      lead + membershipChange(before!, after),
      ...plan.warnings.map((text) => text.replace(/\.$/, '')),
    ].join('. ');
    this.#journal.record(
      { type, cause, moved: now.worstCase, message },
      { plan: { ...plan, flows: plan.flows.slice(0, 20) } },
    );
    return { ...plan, movedNow: now.worstCase, down: downIn(after) };
  }

  /** Tells of lookups that have begun or ceased to fail, and arranges the next. */
  #adopt(membership: Membership, config: Config): readonly UpstreamSpec[] {
    const earlier = new Map(this.#membership.lookups.map(({ name, problem }) => [name, problem]));
    this.#membership = membership;
    for (const { name, members, problem } of this.#membership.lookups) {
      if (problem === earlier.get(name)) continue;
      const left = members === 0 ? 'it has no members' : `its ${members} last good members stay`;
      const failed = `${name} did not resolve (${problem ?? ''}); ${left}`;
      this.#journal.record(
        problem === undefined
          ? { type: 'lookup-recovered', cause: name, message: `${name} resolves again` }
          : { type: 'lookup-failed', cause: problem, message: failed },
      );
    }
    this.#keepAdvice.review(membership, config.dns.keep);
    clearTimeout(this.#refresh);
    if (this.#membership.lookups.length > 0 && !this.#closed) {
      this.#refresh = setTimeout(
        () => void this.#inTurn(() => this.#rediscover()).catch(ignore),
        config.dns.refresh,
      );
    }
    return this.#membership.members;
  }

  async #rediscover(): Promise<void> {
    const before = this.#membership.members;
    const members = this.#adopt(await discover(this.config, this.#membership), this.config);
    if (!isDeepStrictEqual(members, before))
      await this.#change('discovery', 'DNS', this.config, members);
  }
}

function locatorOf({ config, upstreams, placement }: Snapshot): Locator {
  return new Locator(config, upstreams, placement);
}

/** One that passes over the upstreams that are down, as the proxy does. */
function liveLocatorOf({ config, upstreams, placement }: Snapshot): Locator {
  const taking = takingKeys(upstreams, config);
  const members = upstreams.map((state, index): UpstreamSpec =>
    taking[index] ? state : { ...state, mode: 'disabled' },
  );
  return new Locator(config, members, placement);
}

function downIn({ upstreams }: Snapshot): string[] {
  return upstreams.filter(({ health }) => health === 'down').map(({ name }) => name);
}

function membershipChange(before: Snapshot, after: Snapshot): string {
  const only = (verb: string, here: Snapshot, there: Snapshot): string => {
    const others = new Set(there.upstreams.map(({ name }) => name));
    const names = here.upstreams.map(({ name }) => name).filter((name) => !others.has(name));
    return names.length === 0
      ? ''
      : `, ${verb} ${names.length > 5 ? `${names.length} upstreams` : names.join(' and ')}`;
  };
  return only('adding', after, before) + only('removing', before, after);
}
