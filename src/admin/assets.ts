import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { Denial, send } from './http.js';

const TYPES: Readonly<Record<string, string>> = {
  html: 'text/html; charset=utf-8',
  css: 'text/css; charset=utf-8',
  js: 'text/javascript; charset=utf-8',
  svg: 'image/svg+xml',
};

/** One of the status page's files. The route's pattern lets only a bare name through. */
export async function sendAsset(response: ServerResponse, name: string): Promise<void> {
  const content = await readFile(new URL(`page/${name}`, import.meta.url)).catch(() => {
    throw new Denial(404, 'there is no such file');
  });
  send(response, 200, TYPES[name.split('.')[1]!]!, content);
}
