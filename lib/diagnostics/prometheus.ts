import type { Allocator } from '../allocation/allocator.js';
import { labelledStats, METRICS } from './metrics.js';

/** The allocators' stats in Prometheus's text format, labelled by `allocator`. */
export function prometheusText(allocators: readonly Allocator[]): string {
  const all = [...labelledStats(allocators)];
  return METRICS.map(({ stat, name, type, help }) => {
    const metric = `slabpool_${name}${type === 'counter' ? '_total' : ''}`;
    const samples = all.map(
      ([label, stats]) => `${metric}{allocator="${escapeLabel(label)}"} ${stats[stat]}\n`,
    );
    return `# HELP ${metric} ${help}\n# TYPE ${metric} ${type}\n${samples.join('')}`;
  }).join('');
}

function escapeLabel(label: string): string {
  return label.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
}
