// wrk takes a fraction of autocannon's CPU time, and so can keep a faster proxy busy.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { save, scratchFolder } from '../../test/support/files.js';
import { findProgram } from '../../test/support/programs.js';
import { withTeardown } from '../../test/support/teardown.js';
import { KEYS } from './load.js';
import { proxyCpuClock, residentMegabytes } from './machine.js';

export const HAS_WRK = findProgram('wrk') !== undefined;

const quoted = JSON.stringify;

const scriptFor = ({ method = 'GET', path = '/', headers = {}, body }) => `
  local requests, turn = {}, 0
  function init()
    local headers = { ${Object.entries(headers).map(([name, value]) => `[${quoted(name)}] = ${quoted(value)}`)} }
    for key = 1, ${KEYS} do
      headers["x-key"] = "session-" .. key
      requests[key] = wrk.format(${quoted(method)}, ${quoted(path)}, headers, ${body ? quoted(body) : 'nil'})
    end
  end
  function request()
    turn = turn % ${KEYS} + 1
    return requests[turn]
  end
  function done(summary, latency)
    local errors = summary.errors
    print("figures", summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
      errors.connect + errors.read + errors.write + errors.status)
  end`;

/** One round, of whole seconds. The time that connections take to open counts. */
export function measureWithWrk(proxy, _, scenario, seconds) {
  return withTeardown(async (t) => {
    const script = save(join(scratchFolder(t), 'load.lua'), scriptFor(scenario));
    const flags = [
      '-t1',
      `-c${scenario.connections ?? 64}`,
      `-d${Math.ceil(seconds)}s`,
      '--timeout',
      '60s',
    ];
    const clock = proxyCpuClock(proxy);
    const before = clock();
    const { stdout } = await promisify(execFile)('wrk', [...flags, '-s', script, proxy.url]);
    const cpu = clock() - before;
    const [requests, micros, p50, p99, errors] = /^figures\s(.*)/m
      .exec(stdout)[1]
      .split(/\s/)
      .map(Number);
    return {
      rate: (requests * 1e6) / micros,
      p50: p50 / 1000,
      p99: p99 / 1000,
      cpuMicroseconds: (cpu * 1e6) / requests,
      megabytes: residentMegabytes(proxy),
      proxyBusy: (cpu * 1e6) / micros,
      loadBusy: 1, // It never waits but for the proxy.
      errors,
    };
  });
}
