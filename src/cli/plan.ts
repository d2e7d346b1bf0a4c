import { createReadStream } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { type Command, Option } from 'commander';
import type { Plan } from '../api.js';
import { loadConfig } from '../config/load.js';
import { percentage } from '../config/scalars.js';
import type { Config } from '../config/schema.js';
import { poolIn, poolsOf } from '../config/site.js';
import { whyUnreadable } from '../config/text.js';
import { RingwayError } from '../errors.js';
import { type Key, keyFromText } from '../placement/key.js';
import { HoldOutlook, type Keepers } from '../planning/held.js';
import { locatorFor } from '../planning/locator.js';
import { Comparison, samplePlan } from '../planning/plan.js';
import { hasPools, sitePlan } from '../planning/site-plan.js';
import { percent } from '../telemetry/percent.js';
import { flagIn, poolOption } from './config-option.js';
import { keyLines } from './key-lines.js';
import { addHoldOptions, type HoldOptions, liveHoldsFor } from './live-holds.js';
import { writeBytes } from './output.js';
import { describePlan } from './plan-text.js';
import { describeAffected } from './session-text.js';

type FindKeepers = (keys: readonly Key[]) => Promise<(Keepers | undefined)[]>;

interface Options extends HoldOptions {
  keys?: string;
  list?: true;
  json?: true;
  maxMoved?: number;
}

export function planCommand(program: Command): void {
  const command = program
    .command('plan')
    .description('show what going from one config to another would move')
    .argument('<old>', 'the config that runs now')
    .argument('<new>', 'the config that would replace it')
    .addOption(poolOption())
    .option('--keys <file>', 'count your own keys, one to a line; - is standard input')
    .addOption(
      new Option('--list', 'with --keys, print those that move as KEY<tab>FROM<tab>TO').conflicts(
        'json',
      ),
    )
    .option('--json', 'print JSON, with shares as fractions')
    .option('--max-moved <percent>', 'exit 1 if more would move, as in 15%', flagIn(percentage));
  addHoldOptions(command).action(run);
}

async function run(
  oldFile: string,
  newFile: string,
  options: Options,
  command: Command,
): Promise<void> {
  if (options.list && options.keys === undefined) command.error('error: --list needs --keys');
  const before = loadConfig(oldFile, { env: process.env });
  const after = loadConfig(newFile, { env: process.env });
  // Keys belong to one pool.
  const isOfAll = hasPools(before, after) && (options.pool ?? options.keys) === undefined;
  const plan = await (isOfAll ? planAll : planOne)(before, after, { ...options, config: oldFile });

  if (options.list) {
    if (plan.sessions) console.error(describeAffected(plan));
    for (const warning of plan.warnings) console.error(`Warning: ${warning}`);
  } else console.log(options.json ? JSON.stringify(plan, null, 2) : describePlan(plan));
  if (options.maxMoved === undefined) return;
  const removed = plan.pools?.find(({ change }) => change === 'removed');
  if (removed && options.maxMoved < 1)
    throw new RingwayError(`the pool ${removed.name} is removed, so all its keys would move`);
  if (plan.rerouted?.length && options.maxMoved < 1)
    throw new RingwayError('some requests change pool, so all their keys would move');
  if (plan.worstCase > options.maxMoved) {
    const verb = plan.worstCase > plan.moved ? 'could move with the new key source' : 'would move';
    throw new RingwayError(
      `${percent(plan.worstCase)} of keys${plan.pool ? ` in the pool ${plan.pool}` : ''} ${verb}, which is over --max-moved ${percent(options.maxMoved)}`,
    );
  }
}

async function planAll(before: Config, after: Config, options: Options): Promise<Plan> {
  const plans = new Map<string, Plan>();
  for (const [pool, old] of poolsOf(before)) {
    const now = poolsOf(after).get(pool);
    // The plan as a whole is that of one pool, even if none changes.
    if (now && (plans.size === 0 || !isDeepStrictEqual(old, now)))
      plans.set(pool, await planOne(before, after, { ...options, pool }));
  }
  return sitePlan(before, after, plans);
}

async function planOne(oldSite: Config, newSite: Config, options: Options): Promise<Plan> {
  const [pool, old] = poolIn(oldSite, options.pool, '--pool');
  const before = await locatorFor(old);
  const after = await locatorFor(poolIn(newSite, pool, '--pool')[1]);
  const live = await liveHoldsFor(before, { ...options, pool });
  const outlook =
    live && new HoldOutlook(before, after, live.status.upstreams, live.status.holds!.keys);
  const find: FindKeepers | undefined =
    outlook && (async (keys) => (await live.holders(keys)).map((name) => outlook.keepersOf(name)));
  const shares =
    options.keys === undefined
      ? samplePlan(before, after)
      : await planKeys(new Comparison(before, after), options.keys, options.list === true, find);
  return { ...shares, sessions: outlook?.sessions };
}

async function planKeys(
  comparison: Comparison,
  file: string,
  list: boolean,
  find: FindKeepers | undefined,
): Promise<Plan> {
  let heldKeys = 0;
  try {
    for await (const keys of keyLines(file === '-' ? process.stdin : createReadStream(file))) {
      let lines = '';
      const keepers = await find?.(keys);
      for (const [index, key] of keys.entries()) {
        if (keepers?.[index]) heldKeys++;
        const move = comparison.add(key, keepers?.[index]);
        if (move && list)
          lines += `${key}\t${keyFromText(`${move.from ?? ''}\t${move.to ?? ''}`)}\n`;
      }
      // The count goes on if the list's reader leaves, since --max-moved depends on it.
      if (lines !== '') await writeBytes(lines).catch(() => undefined);
    }
  } catch (error) {
    throw new RingwayError(`${file}: cannot be read: ${whyUnreadable(error)}`);
  }
  const plan = comparison.plan(false);
  if (plan.keys === 0) throw new RingwayError(`${file} holds no keys`);
  return find ? { ...plan, heldKeys } : plan;
}
