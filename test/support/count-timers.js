// Preloaded into a proxy. Unlike process.getActiveResourcesInfo, it sees unreferenced timers too.
import { createHook } from 'node:async_hooks';

const live = new Set();
createHook({
  init: (id, type) => type === 'Timeout' && live.add(id),
  destroy: (id) => live.delete(id),
}).enable();

process.on('SIGWINCH', () => console.error(`timers ${live.size}`));
