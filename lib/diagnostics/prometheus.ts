import { METRICS, type Observed, samplesOf } from './metrics.js';

/** The stats of allocators and caches in Prometheus's text format, labelled by `allocator` or `cache`. */
export function prometheusText(allocators: readonly Observed[]): string {
  const samples = samplesOf(allocators);
  return METRICS.map((metric) => {
    const { of, type, help } = metric;
    const name = `slabpool_${metric.name}${type === 'counter' ? '_total' : ''}`;
    const lines = samples(metric).map(
      ([label, value]) => `${name}{${of}="${escapeLabel(label)}"} ${value}\n`,
    );
    return of === 'cache' && lines.length === 0
      ? ''
      : `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`;
  }).join('');
}

function escapeLabel(label: string): string {
  return label.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
}
