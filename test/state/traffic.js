import { keys, steadyLoad } from '../support/client.js';
import { until } from '../support/wait.js';

/** Requests on connections that are kept, and on new ones. Stopping gives what failed or moved. */
export function traffic(t, site) {
  const loads = [
    steadyLoad(t, [site], keys(20, 'kept'), { lanes: 1 }),
    steadyLoad(t, [site], keys(20, 'fresh'), { lanes: 1, agent: false }),
  ];
  const lap = () => {
    const marks = loads.map(({ sent }) => sent + 21);
    return until(() => loads.every(({ sent }, index) => sent > marks[index]));
  };
  const stop = async () => {
    await lap();
    await Promise.all(loads.map((load) => load.stop()));
    return loads.flatMap(({ failures, servedBy }) => [
      ...failures,
      ...[...servedBy].filter(([, apps]) => apps.size !== 1).map(([key]) => `${key} moved`),
    ]);
  };
  return lap().then(() => stop);
}
