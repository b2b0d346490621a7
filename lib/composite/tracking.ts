/**
 * Tells leak tracking of the references that composites and streams take and hand out. A stack is
 * formatted by users' code, which may free or change the ring, so each of these comes last in its call.
 */
import type { IoBuffer } from '../buffer/io-buffer.js';
import { LeaseReferences } from '../ownership/lease-references.js';
import type { Component } from './component.js';
import type { ComponentRing } from './component-ring.js';

export function noteAdded(ring: ComponentRing, component: Component): void {
  const { references } = component.lease;
  if (references !== undefined) noteTracked(references, ring, component);
}

/** For a ring that has just been made, and that users' code cannot yet reach. */
export function noteComponents(ring: ComponentRing): void {
  const tracked = ring.tracked();
  if (tracked !== undefined) LeaseReferences.noteEach(tracked, 'component', ({ lease }) => lease.references);
}

export function noteSlices(slices: IoBuffer[]): IoBuffer[] {
  LeaseReferences.noteEach(slices, 'derived', referencesOf);
  return slices;
}

function referencesOf(buffer: IoBuffer): LeaseReferences | undefined {
  return buffer._lease.references;
}

/** Apart from `noteAdded`, so that untracked components do not pay for a closure. */
function noteTracked(references: LeaseReferences, ring: ComponentRing, component: Component): void {
  references.note(component, 'component', () => ring.has(component));
}
