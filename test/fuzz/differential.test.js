import { onLinux } from '../support/on-linux.js';
import { startFuzzer } from './fuzzer.js';

// Only Linux has all of 127.0.0.0/8 on loopback.
onLinux(
  'spoilt requests and answers never get boundaries that node:http would not give them',
  async (t) => {
    const { same, stricter } = await (await startFuzzer(t))(14, 250);
    t.log({ same, stricter });
    t.true(same > 400 && same + stricter === 500);
  },
);
