import { readFileSync, renameSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, ignore } from '../errors.js';

/** Only the owner may read the state. */
export const FILE_MODE = 0o600;
export const FOLDER_MODE = 0o700;

/** Why a file cannot be taken as it is. */
export type Flaw = 'damaged' | 'newer';

/** Moves a file out of the way of the one that will replace it, and says where to. */
export function setAside(path: string, flaw: Flaw): string {
  const aside = `${path}.${flaw}-${new Date().toISOString().replace(/[-:.]/g, '')}`;
  renameSync(path, aside);
  return aside;
}

/** Undefined if there is no such file. `isValid` checks what a file of this version must hold. */
export function readJson<T extends object>(
  path: string,
  version: number,
  isValid: (found: object) => found is T,
): T | Flaw | undefined {
  try {
    const found = JSON.parse(readFileSync(path, 'utf8')) as { version?: unknown } | null;
    if (Number(found?.version) > version) return 'newer';
    return found?.version === version && isValid(found) ? found : 'damaged';
  } catch (error) {
    if (error instanceof SyntaxError) return 'damaged';
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** After a crash the file is the old one or the new one, and never part of either. */
export async function replaceFile(path: string, text: string): Promise<void> {
  const file = await open(`${path}.new`, 'w', FILE_MODE);
  try {
    await file.writeFile(text);
    await file.datasync();
  } finally {
    await file.close();
  }
  await putInPlace(path);
}

/** Renames `PATH.new` to `PATH`, in a way that outlasts a power cut where the system can. */
export async function putInPlace(path: string): Promise<void> {
  await rename(`${path}.new`, path);
  const folder = await open(dirname(path), 'r').catch(ignore);
  await folder?.sync().catch(ignore);
  await folder?.close();
}
