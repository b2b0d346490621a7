import { outOfRange } from '../errors.js';
import { METRICS, type Observed, samplesOf, sortOut } from './metrics.js';

type Collect<Instrument> = (result: {
  observe(instrument: Instrument, value: number, attributes: Record<string, string>): void;
}) => void;

/** What `instrument` needs of an OpenTelemetry `Meter`. */
export interface Meter<Instrument> {
  createObservableGauge(name: string, options: { description: string; unit: string }): Instrument;
  createObservableCounter(name: string, options: { description: string; unit: string }): Instrument;
  addBatchObservableCallback(callback: Collect<Instrument>, instruments: Instrument[]): void;
  removeBatchObservableCallback(callback: Collect<Instrument>, instruments: Instrument[]): void;
}

/** Registers an OpenTelemetry instrument for each stat of allocators and caches. Returns a function that ends the reports. */
export function instrument<Instrument>(
  meter: Meter<Instrument>,
  allocators: readonly Observed[],
): () => void {
  if (typeof meter?.addBatchObservableCallback !== 'function')
    throw outOfRange('meter', 'an OpenTelemetry Meter', meter);
  sortOut(allocators);
  const instruments = METRICS.map(({ name, type, help }) => {
    const options = { description: help, unit: name.endsWith('_bytes') ? 'By' : '' };
    return type === 'gauge'
      ? meter.createObservableGauge(`slabpool.${name}`, options)
      : meter.createObservableCounter(`slabpool.${name}`, options);
  });
  const collect: Collect<Instrument> = (result) => {
    const samples = samplesOf(allocators);
    for (const [index, metric] of METRICS.entries()) {
      for (const [label, value] of samples(metric))
        result.observe(instruments[index], value, { [metric.of]: label });
    }
  };
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}
