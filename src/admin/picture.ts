import type { Picture } from '../api.js';
import type { Census } from '../pool/census.js';
import type { Snapshot } from '../pool/snapshot.js';

const SLICES = 240;

/** What the status page draws. */
export function pictureOf({ upstreams, placement }: Snapshot, census: Census): Picture {
  const served = census.servedByOwner();
  const slices = Array.from({ length: SLICES }, (_, slice) =>
    placement.memberAt?.((slice / SLICES) * 2 ** 32),
  );
  return {
    owners: upstreams.map(({ name }, owner) => ({
      name,
      servedBy: [...served[owner]!]
        .sort(([a], [b]) => a - b)
        .map(([member, share]) => ({ name: upstreams[member]?.name ?? null, share })),
    })),
    circle: slices.flatMap((member) => member ?? []),
  };
}
