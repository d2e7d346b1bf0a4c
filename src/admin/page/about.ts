import type { PoolStatus, ReplicaStatus, Status } from '../../api.js';
import { badge, byId, html, show } from './dom.js';
import { clock, count, day, duration, figure, joined, some } from './words.js';

const MOST = 20;

function entry(term: string, ...lines: HTMLElement[]): HTMLElement[] {
  if (lines.length === 0) return [];
  const rest = lines.length > MOST ? [line(`and ${lines.length - MOST} more`)] : [];
  return [html('dt', '', term), ...lines.slice(0, MOST), ...rest];
}

function line(...parts: (Node | string)[]): HTMLElement {
  return html('dd', '', ...parts);
}

function holdsOf({ holds, sessions }: PoolStatus): string {
  if (!holds || !sessions) return 'Off';
  if (holds.store === 'cookie') return 'In cookies';
  const where = holds.store === 'redis' ? 'in Redis' : `of ${figure(sessions.capacity)}, in memory`;
  return `${figure(holds.keys)} ${where}`;
}

function lifetimeOf({ sessions }: PoolStatus): HTMLElement[] {
  if (!sessions) return [];
  const age = sessions.max === null ? '' : `, or at the age of ${duration(sessions.max)}`;
  return [line(`Each ends after ${duration(sessions.idle)} unused${age}`)];
}

function replicasOf({ replicas, fingerprint }: PoolStatus): HTMLElement[] {
  const differs = (replica: ReplicaStatus): boolean => replica.fingerprint !== fingerprint;
  return replicas
    .toSorted((a, b) => Number(differs(b)) - Number(differs(a)))
    .map((replica) =>
      line(
        `${replica.host}, process ${replica.pid}, version ${replica.version} `,
        replica.self ? badge('', 'this one') : '',
        differs(replica) ? badge('warn', 'places keys differently') : '',
      ),
    );
}

function certificatesOf({ certificates, warnings }: Status): HTMLElement[] {
  return certificates
    .toSorted((a, b) => a.ends.localeCompare(b.ends))
    .map(({ file, names, ends }) => {
      const left = Date.parse(ends) - Date.now();
      const near = warnings.some(
        ({ type, message }) => type === 'certificate-expiring' && message.includes(file),
      );
      return line(
        `${some(names, 2) || file}, until ${day(ends)} `,
        left < 0 ? badge('bad', 'expired') : badge(near ? 'warn' : '', `${duration(left)} left`),
      );
    });
}

/** The process, and what the chosen pool has that is no upstream. */
export function drawAbout(status: Status, pool: PoolStatus): void {
  const { version, url, pid, workers, state, reload } = status;
  const where = pool.name && ` of pool ${pool.name}`;
  show(byId('identity'), joined([url, `version ${version}`]));
  show(
    byId('about'),
    ...entry('Version', line(joined([version, `process ${pid}`, count(workers.length, 'worker')]))),
    ...entry('Listens at', line(url)),
    ...entry(`Placement${where}`, line(`${pool.algorithm}, fingerprint ${pool.fingerprint}`)),
    ...entry(`Holds${where}`, line(holdsOf(pool)), ...lifetimeOf(pool)),
    ...entry(
      'Not from the file',
      ...status.overruled.map(({ setting, variable }) => line(`${setting}, from ${variable}`)),
    ),
    ...entry(`Replicas${where}`, ...replicasOf(pool)),
    ...entry('Certificates', ...certificatesOf(status)),
    ...(state ? entry('State folder', line(state.folder)) : []),
    ...(reload
      ? entry('Last reload', line(`${clock(reload.time)}${reload.ok ? '' : ', failed'}`))
      : []),
  );
}
