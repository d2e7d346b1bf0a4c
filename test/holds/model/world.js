// Servers and users as they really are, and the rules that the proxy is held to. None of this asks
// the proxy what it thinks: it is the table in docs/holds.md, written a second time.
import assert from 'node:assert/strict';
import { GRACE, IDLE, Replica } from './replica.js';

export class World {
  now = 1e12;
  /** How often each rule has been put to the test. */
  seen = { kept: 0, keptInGrace: 0, visited: 0, moved: 0 };
  #names = 0;
  #logins = 0;
  #sessions = new Map();

  constructor() {
    this.servers = [1, 2, 3, 4].map((port) => ({
      port,
      name: `s${this.#names++}`,
      mode: 'active',
      listed: port < 4,
      timeOut: 0,
    }));
    this.replica = new Replica(this);
  }

  get listed() {
    return this.servers.filter(({ listed }) => listed);
  }

  /** The fault that a connect meets, if any. */
  connect(_, { dead, cutOff }) {
    return cutOff ? 'unreachable' : dead ? 'refusing' : undefined;
  }

  async play({ step, server: index, user, time }) {
    const server = this.servers[index];
    const steps = {
      request: () => this.#request(user),
      login: () => this.#login(user),
      probe: () => this.#probe(server),
      probeAll: () => this.listed.forEach((one) => this.#probe(one)),
      wait: () => this.#wait(time),
      sicken: () => (server.unwell = !server.unwell),
      sickenAll: () => this.servers.forEach((one) => (one.unwell = true)),
      cut: () => (server.cutOff = !server.cutOff),
      die: () => (server.dead = !server.dead),
      mend: () => Object.assign(server, { dead: false, cutOff: false, unwell: false }),
      list: () =>
        this.listed.length > 1 || !server.listed ? (server.listed = !server.listed) : false,
      rename: () => (server.name = `s${this.#names++}`),
      drain: () => (server.mode = server.mode === 'active' ? 'draining' : 'active'),
      disable: () => (server.mode = server.mode === 'disabled' ? 'active' : 'disabled'),
      restart: () => this.replica.restart(),
    };
    await steps[step]();
    this.replica.publish();
    for (const one of this.servers) if (!this.#isOut(one)) one.timeOut = 0;
  }

  close() {
    this.replica.close();
  }

  #isOut(server) {
    return !server.listed || this.replica.faults.has(server);
  }

  #probe(server) {
    const fault = this.connect(this.replica, server) ?? (server.unwell ? 'unwell' : undefined);
    if (fault) this.replica.faults.set(server, fault);
    else this.replica.faults.delete(server);
  }

  #wait(time) {
    this.now += time;
    const anotherCould = this.listed.some((one) => one.mode === 'active' && !this.#isOut(one));
    if (anotherCould) for (const one of this.servers) if (this.#isOut(one)) one.timeOut += time;
  }

  /** Even users get a key from the app. Odd ones bring their own. */
  async #login(user) {
    const key = `${user}-${this.#logins++}`;
    const home = await (user % 2 ? this.replica.request(key) : this.replica.request('', key));
    if (home) this.#sessions.set(user, { key, home, used: this.now });
  }

  async #request(user) {
    const session = this.#sessions.get(user);
    if (!session || this.now - session.used >= IDLE) return this.#login(user);
    const { home, key } = session;
    const met = this.connect(this.replica, home);
    const seenAs = this.replica.faults.get(home);
    const gone = home.listed && (met === 'refusing' || home.mode === 'disabled');
    const mayMove = gone || home.timeOut >= GRACE;
    const mayVisit = mayMove || met || !home.listed || seenAs === 'unreachable';

    const server = await this.replica.request(key);
    session.used = this.now;
    if (!mayVisit) assert.equal(server?.name, home.name, `${key} has left a live server`);
    if (!mayVisit) this.seen[seenAs ? 'keptInGrace' : 'kept']++;
    if (!server || server === home) return;
    if (!mayMove) return void this.seen.visited++;

    // Where a move is only allowed, the user has no session that the table still protects.
    const mustMove =
      home.listed && (home.mode === 'disabled' || (met === 'refusing' && seenAs !== 'unreachable'));
    if (!mustMove) return void this.#sessions.delete(user);
    session.home = server;
    this.seen.moved++;
  }
}
