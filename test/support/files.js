import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';

export const ROOT = join(import.meta.dirname, '../..');

export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'ringway-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Writes text or bytes as they are, and anything else as YAML. */
export function save(path, content) {
  const plain = typeof content === 'string' || Buffer.isBuffer(content);
  writeFileSync(path, plain ? content : stringify(content));
  return path;
}

export const scratchFile = (t, content, name = 'ringway.yaml') =>
  save(join(scratchFolder(t), name), content);
