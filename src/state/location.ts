import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import type { Config } from '../config/schema.js';
import { poolsOf } from '../config/site.js';

/** The folder that this config keeps its state in, if any. Port 0 is a new place at every start. */
export function stateFolderOf(config: Config): string | undefined {
  const { stateDir, listen } = config;
  if (stateDir !== 'auto') return stateDir ?? undefined;
  if (listen.port === 0 || ![...poolsOf(config).values()].some(({ hold }) => hold))
    return undefined;
  return join(baseFolder(), `${listen.host.replace(/[^\w.-]/g, '-')}_${listen.port}`);
}

function baseFolder(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME, LOCALAPPDATA } = process.env;
  // systemd gives a list if the unit names several.
  if (STATE_DIRECTORY) return STATE_DIRECTORY.split(/:(?=\/)/)[0]!;
  if (XDG_STATE_HOME && isAbsolute(XDG_STATE_HOME)) return join(XDG_STATE_HOME, 'ringway');
  if (LOCALAPPDATA) return join(LOCALAPPDATA, 'ringway');
  const usual = process.platform === 'darwin' ? 'Library/Application Support' : '.local/state';
  return join(home(), usual, 'ringway');
}

/** A container's user may be in no passwd file. */
function home(): string {
  try {
    return homedir();
  } catch {
    return '/';
  }
}
