import { crc32 } from 'node:zlib';
import { Circle } from './circle.js';
import { Continuum } from './continuum.js';
import { hashable } from './key.js';
import type { Member } from './placement.js';

export const NGINX_POINTS = 160;

/** nginx's `hash ... consistent`. A member's name is the text of its `server` line. */
export function nginx(members: readonly Member[]): Continuum {
  const circle = new Circle(members, nginxPoints);
  return new Continuum(circle, members.length, (key) => crc32(hashable(key)), true);
}

/** Each is the CRC-32 of host, a zero byte, port, and the point before it. */
export function nginxPoints({ name, weight }: Member): Uint32Array {
  const [, host = name, port = ''] = /^unix:(.*)$/is.exec(name) ?? /^(.*):(\d*)$/s.exec(name) ?? [];
  const base = crc32(`${host}\0${port}`);
  const previous = Buffer.alloc(4);
  return new Uint32Array(NGINX_POINTS * weight).map(() => {
    const point = crc32(previous, base);
    previous.writeUInt32LE(point);
    return point;
  });
}
