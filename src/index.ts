export type {
  Plan,
  PoolEvent,
  PoolPlan,
  PoolStatus,
  Reload,
  Status,
  UpstreamStatus,
} from './api.js';
export { ConfigError, type Problem } from './config/problems.js';
export type { Settings } from './config/schema.js';
export { RingwayError } from './errors.js';
export {
  createPlacement,
  loadPlacement,
  type Placement,
  plan,
  type PoolChoice,
} from './planning/library.js';
export { type RunningProxy, startProxy } from './runtime/start-proxy.js';
