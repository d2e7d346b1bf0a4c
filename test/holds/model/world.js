// Servers and users as they really are, and the rules that the proxy is held to. None of this asks
// the proxy what it thinks: it is the table in docs/holds.md, written a second time.
import assert from 'node:assert/strict';
import { Redis } from './redis.js';
import { config, GRACE, IDLE, Replica } from './replica.js';

export class World {
  now = 1e12;
  /** How often each rule has been put to the test. */
  seen = { kept: 0, keptInGrace: 0, visited: 0, moved: 0 };
  replicas = [];
  #names = 0;
  #logins = 0;
  #sessions = new Map();
  /** Redis is down, or has yet to be given back what it lost. */
  #degraded = false;

  /** One replica keeps its holds on disk. Several share a Redis. */
  constructor(count) {
    this.servers = [1, 2, 3, 4].map((port) => ({
      port,
      name: `s${this.#names++}`,
      mode: 'active',
      listed: port < 4,
    }));
    if (count > 1) {
      this.redis = new Redis(config.hold, () => this.now);
      Object.assign(this.seen, { refusedByOne: 0, keptAfterWrongGuess: 0 });
    }
    for (let i = 0; i < count; i++) this.replicas.push(new Replica(this));
    for (const replica of this.replicas)
      Object.assign(replica, { blocked: new Set(), timeOut: new Map() });
  }

  get listed() {
    return this.servers.filter(({ listed }) => listed);
  }

  /** The fault that a connect meets, if any. */
  connect(replica, server) {
    if (server.cutOff) return 'unreachable';
    return server.dead || replica.blocked.has(server) ? 'refusing' : undefined;
  }

  async play({ step, server: which, replica: where, user, time }) {
    const server = this.servers[which];
    const replica = this.replicas[where % this.replicas.length];
    const steps = {
      request: () => this.#request(replica, user),
      login: () => this.#login(replica, user),
      probe: () => this.#probe(replica, server),
      probeAll: () =>
        this.replicas.forEach((each) => this.listed.forEach((one) => this.#probe(each, one))),
      wait: () => this.#wait(time),
      sicken: () => (server.unwell = !server.unwell),
      sickenAll: () => this.servers.forEach((one) => (one.unwell = true)),
      cut: () => (server.cutOff = !server.cutOff),
      die: () => (server.dead = !server.dead),
      mend: () => {
        Object.assign(server, { dead: false, cutOff: false, unwell: false });
        for (const { blocked } of this.replicas) blocked.delete(server);
      },
      list: () => (server.listed = !server.listed || this.listed.length === 1),
      rename: () => (server.name = `s${this.#names++}`),
      drain: () => (server.mode = server.mode === 'active' ? 'draining' : 'active'),
      disable: () => (server.mode = server.mode === 'disabled' ? 'active' : 'disabled'),
      restart: () => this.#restart(replica),
      partition: () => replica.blocked.add(server),
      wipe: () => this.#degrade(() => this.redis.wipe()),
      loseRedis: () => this.#degrade(() => (this.redis.down = true)),
      heal: () => this.#heal(),
    };
    this.#advance(1);
    for (const each of this.replicas) each.publish();
    await steps[step]();
    for (const each of this.replicas) {
      each.publish();
      for (const one of this.servers) if (!this.#isOut(each, one)) each.timeOut.delete(one);
    }
  }

  close() {
    for (const replica of this.replicas) replica.close();
  }

  #isOut(replica, server) {
    return !server.listed || replica.faults.has(server);
  }

  #probe(replica, server) {
    const fault = this.connect(replica, server) ?? (server.unwell ? 'unwell' : undefined);
    if (fault) replica.faults.set(server, fault);
    else replica.faults.delete(server);
  }

  /** Replicas check on Redis, and report to it, more often than anyone waits here. */
  async #wait(time) {
    if (this.redis && !this.redis.down) await this.#heal();
    this.#advance(time);
  }

  #advance(time) {
    this.now += time;
    for (const replica of this.replicas) {
      const out = this.servers.filter((one) => this.#isOut(replica, one));
      const anotherCould = this.listed.some((one) => one.mode === 'active' && !out.includes(one));
      if (anotherCould)
        for (const one of out) replica.timeOut.set(one, (replica.timeOut.get(one) ?? 0) + time);
    }
  }

  async #degrade(fault) {
    if (!this.#degraded) await this.#heal();
    this.#degraded = true;
    this.#forget((session) => Math.max(...session.usedAt.values()) < session.used);
    fault();
  }

  async #heal() {
    const reconnecting = this.redis.down;
    this.redis.down = false;
    for (const replica of this.replicas) await replica.sync(reconnecting);
    if (this.#degraded)
      this.#forget((session) => !this.replicas.some((one) => this.#knows(one, session)));
    this.#degraded = false;
  }

  /** What a replica alone knew, and had not told Redis, goes with it. */
  async #restart(replica) {
    if (this.redis && !this.#degraded) await this.#heal();
    replica.restart();
    if (this.redis) for (const { usedAt } of this.#sessions.values()) usedAt.delete(replica);
    if (this.#degraded)
      this.#forget((session) => Math.max(...session.usedAt.values()) < session.used);
  }

  #knows(replica, { usedAt }) {
    return this.now - (usedAt.get(replica) ?? -Infinity) < IDLE;
  }

  #forget(isLost) {
    for (const [user, session] of this.#sessions) if (isLost(session)) this.#sessions.delete(user);
  }

  /** Even users get a key from the app, which every replica hears of. Odd ones bring their own. */
  async #login(replica, user) {
    const key = `${user}-${this.#logins++}`;
    const home = await (user % 2 ? replica.request(key) : replica.request('', key));
    const knowers = user % 2 || this.redis?.down ? [replica] : this.replicas;
    const usedAt = new Map(knowers.map((one) => [one, this.now]));
    if (home) this.#sessions.set(user, { key, home, usedAt, used: this.now });
  }

  async #request(replica, user) {
    const session = this.#sessions.get(user);
    if (!session || this.now - session.used >= IDLE) return this.#login(replica, user);
    if (this.#degraded && (session.guessed?.has(replica) || !this.#knows(replica, session)))
      return this.#guess(replica, user, session);

    const { home, key } = session;
    const met = this.connect(replica, home);
    const seenAs = replica.faults.get(home);
    const others = this.replicas.filter((one) => one !== replica);
    const agreed = !this.redis?.down && others.every((one) => this.#isOut(one, home));
    const gone = home.listed && ((met === 'refusing' && agreed) || home.mode === 'disabled');
    const mayMove = gone || replica.timeOut.get(home) >= GRACE;
    const mayVisit = mayMove || met || !home.listed || seenAs === 'unreachable';

    const server = await replica.request(key);
    session.usedAt.set(replica, (session.used = this.now));
    if (!mayVisit) {
      assert.equal(server?.name, home.name, `${key} has left a live server`);
      this.seen[seenAs ? 'keptInGrace' : 'kept']++;
      if (session.guessed?.delete(replica)) this.seen.keptAfterWrongGuess++;
    }
    if (!server || server === home) return;
    if (!mayMove && met === 'refusing' && !agreed) this.seen.refusedByOne++;
    if (!mayMove) return void this.seen.visited++;

    // Where a move is only allowed, the user has no session that the table still protects.
    const mustMove = gone && (home.mode === 'disabled' || seenAs !== 'unreachable');
    if (!mustMove || this.#degraded) return void this.#sessions.delete(user);
    session.home = server;
    this.seen.moved++;
  }

  /** This request may go anywhere. The session must be back once Redis is, unless the guess had to move. */
  async #guess(replica, user, session) {
    const troubled = this.servers.some(
      (one) => this.connect(replica, one) ?? replica.faults.has(one),
    );
    const server = await replica.request(session.key);
    if (troubled || session.guessed?.has(replica)) this.#sessions.delete(user);
    else if (server !== session.home) (session.guessed ??= new Set()).add(replica);
  }
}
