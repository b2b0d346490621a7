export { diffSnapshots, type SnapshotDiff } from '../stats/reporting/diff.js';
export { allocators } from './allocators.js';
export { type Dashboard, type DashboardOptions, serveDashboard } from './dashboard/server.js';
export { instrument } from './open-telemetry.js';
export { prometheusText } from './prometheus.js';
