import type { IoBuffer } from '../buffer/io-buffer.js';

/** A stretch of a composite's indices, and the memory behind it. */
export class Component {
  readonly view: DataView;
  /** Add it to an index of the composite to get a place in the buffer's region. */
  readonly shift: number;

  /** `buffer` is the component's own reference; its index 0 is the composite's `start`. */
  constructor(
    readonly buffer: IoBuffer,
    public start: number,
    public end: number,
  ) {
    this.view = buffer._view;
    this.shift = buffer._base - start;
  }

  /** A new reference to the bytes from `start` to `end`. */
  slice(start: number, end: number): IoBuffer {
    return this.buffer._derive((start + this.shift - this.buffer._base) | 0, (end - start) | 0);
  }

  bytes(start: number, end: number): Buffer {
    return this.buffer._lease.region.slice(start + this.shift, end - start);
  }

  range(start: number, end: number): Uint8Array {
    return this.buffer._lease.region.range(start + this.shift, end - start);
  }
}

/** Remembers which component was used last, so that reading on from there needs no search. */
export interface Finger {
  serial: number;
}

/** A ring of components, none empty, that covers the indices from `first` up to `last`. */
export class Components {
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

  /** Takes over `buffer`, a slice, of which the first `length` bytes count. */
  pushBack(buffer: IoBuffer, length: number): void {
    this.makeRoom();
    this.set(this.tail++, new Component(buffer, this.last, this.last + length));
    this.last += length;
  }

  pushFront(buffer: IoBuffer, length: number): void {
    this.makeRoom();
    this.set(--this.head, new Component(buffer, this.first - length, this.first));
    this.first -= length;
  }

  /** Counts more of the last component's buffer. */
  extendLast(length: number): void {
    this.last += length;
    this.get(this.tail - 1).end = this.last;
  }

  /** Releases the bytes below `index`. */
  dropTo(index: number): void {
    while (this.count > 0 && this.get(this.head).end <= index) this.remove(this.head++);
    this.first = index;
    if (this.count > 0) this.get(this.head).start = index;
  }

  /** Releases the bytes from `index` up. */
  dropFrom(index: number): void {
    while (this.count > 0 && this.get(this.tail - 1).start >= index) this.remove(--this.tail);
    this.last = index;
    if (this.count > 0) this.get(this.tail - 1).end = index;
  }

  /** The component that has `index`, which must be in range. */
  find(index: number, finger: Finger): Component {
    let { serial } = finger;
    if (serial >= this.head && serial < this.tail) {
      const near = this.get(serial);
      if (index >= near.start && index < near.end) return near;
      serial = index === near.end ? serial + 1 : this.search(index);
    } else serial = this.search(index);
    finger.serial = serial;
    return this.get(serial);
  }

  /** Visits each component's part of a range, in order, until `visit` returns true. */
  walk(
    from: number,
    to: number,
    finger: Finger,
    visit: (component: Component, start: number, end: number) => unknown,
  ): void {
    for (let start = from; start < to; ) {
      const component = this.find(start, finger);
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

  private remove(serial: number): void {
    const { buffer } = this.get(serial);
    this.set(serial, undefined);
    buffer.release();
  }

  private makeRoom(): void {
    if (this.count < this.ring.length) return;
    const ring = new Array<Component | undefined>(2 * this.ring.length).fill(undefined);
    for (let serial = this.head; serial < this.tail; serial++)
      ring[serial & (ring.length - 1)] = this.get(serial);
    this.ring = ring;
  }
}
