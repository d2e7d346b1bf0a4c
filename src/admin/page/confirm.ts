import type { ModeChange, UpstreamStatus } from '../../api.js';
import { call, inPool } from './client.js';
import { byId, show } from './dom.js';
import { figure, percent } from './words.js';

export type Mode = UpstreamStatus['mode'];

export const ACTIONS: Readonly<Record<Mode, { verb: string; effect: string }>> = {
  active: { verb: 'Enable', effect: 'It is probed, and takes its keys again while it is up.' },
  draining: {
    verb: 'Drain',
    effect: 'It keeps its held keys and open connections, and takes no other key.',
  },
  disabled: { verb: 'Disable', effect: 'It takes nothing, and its WebSockets are closed.' },
};

/** `moved` goes by the hash, which a held key does not follow. */
function whatMoves(mode: Mode, moved: number, sessions: number | undefined): string {
  const keys = moved === 0 ? 'No key will move.' : `${percent(moved)} of keys will move.`;
  if (sessions === undefined) return keys;
  const held = `${figure(sessions)} live session${sessions === 1 ? '' : 's'}`;
  if (mode === 'disabled')
    return moved === 0 && sessions > 0 ? `Its ${held} will move.` : `${keys} It gives up ${held}.`;
  const but = moved === 0 ? keys : `${percent(moved)} of keys will move, but none that is held.`;
  return `${but} It keeps ${held}.`;
}

/** A second press before the dialog opens would mix one upstream's words with another's action. */
let asking = false;

/** Shows what a mode would move, and sets it if the operator agrees. */
export async function confirmMode(
  pool: string,
  name: string,
  mode: Mode,
  done: () => void,
): Promise<void> {
  if (asking) return;
  asking = true;
  const dialog = byId('confirm') as HTMLDialogElement;
  const go = byId('confirm-go') as HTMLButtonElement;
  const path = `upstreams/${encodeURIComponent(name)}`;
  const { verb, effect } = ACTIONS[mode];
  const fail = (error: unknown): void => show(byId('confirm-error'), (error as Error).message);

  show(byId('confirm-title'), `${verb} ${name}${pool && ` in pool ${pool}`}?`);
  show(byId('confirm-effect'), effect);
  show(byId('confirm-moved'));
  show(byId('confirm-error'));
  show(go, verb);
  go.disabled = true;
  try {
    const { moved, unserved, sessions } = await call<ModeChange>(
      inPool(pool, `${path}/preview`, { mode }),
    );
    show(byId('confirm-moved'), whatMoves(mode, moved, sessions));
    if (unserved > 0)
      show(
        byId('confirm-error'),
        `${percent(unserved)} of keys will have no upstream, and get 503.`,
      );
    go.disabled = false;
  } catch (error) {
    fail(error);
  }
  go.onclick = () => {
    call(inPool(pool, `${path}/mode`), { mode }).then(() => {
      dialog.close();
      done();
    }, fail);
  };
  byId('confirm-cancel').onclick = () => dialog.close();
  asking = false;
  dialog.showModal();
}
