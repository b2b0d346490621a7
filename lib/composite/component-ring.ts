import type { IoBuffer } from '../buffer/io-buffer.js';
import { Component } from './component.js';

/** Remembers which component was used last, so that reading on from there needs no search. */
export interface SearchHint {
  serial: number;
}

/** A release can run users' code, so it comes after the ring is whole again. */
export function releaseAll(components: readonly Component[]): void {
  for (const component of components) component.release();
}

/**
 * A ring of components, none empty, that covers the indices from `first` up to `last`. Its counters
 * change together, with no call in between, so even a stack overflow leaves it whole.
 */
export class ComponentRing {
  first = 0;
  last = 0;
  /** A component keeps its serial number while others come and go. They run from `head` up to `tail`. */
  private head = 0;
  private tail = 0;
  private ring = new Array<Component | undefined>(4).fill(undefined);

  get count(): number {
    return this.tail - this.head;
  }

  get firstComponent(): Component | undefined {
    return this.count > 0 ? this.get(this.head) : undefined;
  }

  get lastComponent(): Component | undefined {
    return this.count > 0 ? this.get(this.tail - 1) : undefined;
  }

  /** Takes a reference of its own to the next `length` bytes of `buffer`. */
  pushBack(buffer: IoBuffer, length: number): Component {
    this.makeRoom();
    const component = new Component(buffer, this.last, this.last + length);
    this.set(this.tail, component);
    this.tail++;
    this.last += length;
    return component;
  }

  /** Like `pushBack`, and releases `buffer`. */
  adopt(buffer: IoBuffer, length: number): void {
    this.pushBack(buffer, length);
    buffer.release();
  }

  pushFront(buffer: IoBuffer, length: number): Component {
    this.makeRoom();
    const component = new Component(buffer, this.first - length, this.first);
    this.set(this.head - 1, component);
    this.head--;
    this.first -= length;
    return component;
  }

  /** Releases the bytes below `index`. */
  dropTo(index: number): void {
    let dropped: Component[] | undefined;
    while (this.first < index) {
      const front = this.get(this.head);
      const first = Math.min(front.end, index);
      if (front.end > index) front.start = index;
      else {
        dropped ??= [];
        dropped.push(front);
        this.set(this.head, undefined);
        this.head++;
      }
      this.first = first;
    }
    if (dropped !== undefined) releaseAll(dropped);
  }

  /** Removes the bytes from `index` up, and returns the components for `releaseAll`. */
  cutFrom(index: number): Component[] {
    const dropped: Component[] = [];
    while (this.last > index) {
      const back = this.get(this.tail - 1);
      const last = Math.max(back.start, index);
      if (back.start < index) back.end = index;
      else {
        dropped.push(back);
        this.set(this.tail - 1, undefined);
        this.tail--;
      }
      this.last = last;
    }
    return dropped;
  }

  /** Whether `component` is still in the ring. */
  has(component: Component): boolean {
    const { start } = component;
    return start >= this.first && start < this.last && this.get(this.search(start)) === component;
  }

  /** The components whose buffers are tracked, if there are any. */
  tracked(): Component[] | undefined {
    let tracked: Component[] | undefined;
    for (let serial = this.head; serial < this.tail; serial++) {
      if (this.get(serial).lease.references === undefined) continue;
      tracked ??= [];
      tracked.push(this.get(serial));
    }
    return tracked;
  }

  /** The component that has `index`, which must be in range. */
  find(index: number, hint: SearchHint): Component {
    let { serial } = hint;
    if (serial >= this.head && serial < this.tail) {
      const near = this.get(serial);
      if (index >= near.start && index < near.end) return near;
      serial = index === near.end ? serial + 1 : this.search(index);
    } else serial = this.search(index);
    hint.serial = serial;
    return this.get(serial);
  }

  /** Visits each component's part of a range, in order, until `visit` returns true. */
  walk(
    from: number,
    to: number,
    hint: SearchHint,
    visit: (component: Component, start: number, end: number) => unknown,
  ): void {
    for (let start = from; start < to; ) {
      const component = this.find(start, hint);
      const end = Math.min(component.end, to);
      if (visit(component, start, end) === true) return;
      start = end;
    }
  }

  private search(index: number): number {
    let low = this.head;
    let high = this.tail - 1;
    // A queue is read at one end and written at the other.
    if (index < this.get(low).end) return low;
    if (index >= this.get(high).start) return high;
    while (low < high) {
      const middle = low + ((high - low) >> 1);
      if (index < this.get(middle).end) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  private get(serial: number): Component {
    return this.ring[serial & (this.ring.length - 1)] as Component;
  }

  private set(serial: number, component: Component | undefined): void {
    this.ring[serial & (this.ring.length - 1)] = component;
  }

  private makeRoom(): void {
    if (this.count < this.ring.length) return;
    const ring = new Array<Component | undefined>(2 * this.ring.length).fill(undefined);
    for (let serial = this.head; serial < this.tail; serial++)
      ring[serial & (ring.length - 1)] = this.get(serial);
    this.ring = ring;
  }
}
