// Preloaded into Ringway to take out the counting behind its metrics, which no setting turns off.
import { Transit } from '../../dist/proxy/transit.js';

if (typeof Transit.prototype.count !== 'function') throw new Error('Transit no longer counts here');
Transit.prototype.count = () => {};
