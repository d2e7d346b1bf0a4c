/** Lets a script use these helpers, which end what they start through a test's `teardown`. */
export async function withTeardown(body) {
  const steps = [];
  try {
    return await body({ teardown: (step) => steps.push(step) });
  } finally {
    for (const step of steps.reverse()) await step();
  }
}
