/** Four tables of 256, so that a step takes four bytes ("slicing by 4"). */
const TABLES = new Int32Array(4 * 256);
for (let entry = 0; entry < TABLES.length; entry++) {
  let sum = entry < 256 ? entry : TABLES[entry - 256]!;
  for (let bit = 0; bit < 8; bit++) sum = (sum >>> 1) ^ (sum & 1 ? 0xedb88320 : 0);
  TABLES[entry] = sum;
}

/** zlib's CRC-32, of a multiple of four bytes. On so few, a call to zlib costs far more than the sum. */
export function checksum(bytes: DataView, from: number, to: number): number {
  let sum = -1;
  for (let at = from; at < to; at += 4) {
    sum ^= bytes.getInt32(at, true);
    sum =
      TABLES[768 + (sum & 255)]! ^
      TABLES[512 + ((sum >>> 8) & 255)]! ^
      TABLES[256 + ((sum >>> 16) & 255)]! ^
      TABLES[sum >>> 24]!;
  }
  return ~sum >>> 0;
}
