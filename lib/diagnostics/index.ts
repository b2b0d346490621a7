export { type Dashboard, type DashboardOptions, serveDashboard } from './dashboard/server.js';
export { diffSnapshots, type SnapshotDiff } from './diff.js';
export { instrument } from './open-telemetry.js';
export { prometheusText } from './prometheus.js';
