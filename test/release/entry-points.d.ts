export * from '../../dist/types/lib/diagnostics/index.js';
export * from '../../dist/types/lib/index.js';
export * from '../../dist/types/lib/piscina/index.js';
export * from '../../dist/types/lib/testing/index.js';
