/** Each node sums up the free pages under it. */
const enum Node {
  /** The free run that it starts with. */
  First,
  Last,
  Longest,
  /** A bit for the length of each run that touches neither end. The top one stands for 32 and up. */
  Lengths,
  Fields,
}

const GROUP_PAGES = 32;

/**
 * One thread's index of the runs of free pages: a bit for each page, under a binary tree of
 * summaries, as in Go's page allocator. Finding or marking a run takes logarithmic time. It covers
 * only as much of the pool as has been needed, and takes the rest to be free.
 */
export class RunIndex {
  /** A bit for each page that is taken. */
  private taken = new Int32Array(0);
  /** The root is node 1, and the groups of 32 pages are the leaves. */
  private nodes = new Int32Array(0);

  constructor(private readonly pages: number) {}

  /** After `find` has failed, the longest free run in the whole pool. */
  get longest(): number {
    return this.nodes[Node.Fields + Node.Longest];
  }

  /** The start of the tightest run with `length` free pages, lowest first, or −1. The open end comes last. */
  find(length: number): number {
    while (this.taken.length === 0 || this.longest < length) {
      if (this.taken.length * GROUP_PAGES >= this.pages) return -1;
      this.grow();
    }
    const first = this.nodes[Node.Fields + Node.First];
    const isFirstClosed = first < this.taken.length * GROUP_PAGES;
    const lengths = this.nodes[Node.Fields + Node.Lengths] | (isFirstClosed ? bitOf(first) : 0);
    const fitting = length >= GROUP_PAGES ? 0 : lengths & (-1 << (length - 1));
    if (fitting === 0) return this.findFirst(length);
    const tightest = fitting & -fitting;
    return isFirstClosed && bitOf(first) === tightest ? 0 : this.findClosed(tightest);
  }

  mark(start: number, length: number, isTaken: boolean): void {
    for (let page = start, end = start + length; page < end; page = (page | 31) + 1) {
      const mask = (-1 >>> (32 - Math.min(end - page, 32 - (page & 31)))) << (page & 31);
      const before = page >> 5 < this.taken.length ? this.taken[page >> 5] : 0;
      this.setGroup(page >> 5, isTaken ? before | mask : before & ~mask);
    }
  }

  /** Returns whether that was a change. */
  setGroup(group: number, taken: number): boolean {
    const bits = taken | this.beyondPool(group);
    while (group >= this.taken.length) {
      if (taken === 0) return false;
      this.grow();
    }
    if (this.taken[group] === bits) return false;
    let node = this.taken.length + group;
    let hasChanged = this.sumLeaf(node, bits);
    for (let half = GROUP_PAGES; hasChanged && node > 1; half *= 2) {
      node >>= 1;
      hasChanged = sumChildren(this.nodes, node, half);
    }
    this.taken[group] = bits;
    return true;
  }

  private findFirst(length: number): number {
    const { nodes, taken } = this;
    let node = 1;
    let start = 0;
    for (let half = (taken.length * GROUP_PAGES) >> 1; node < taken.length; half >>= 1) {
      node *= 2;
      const left = node * Node.Fields;
      if (nodes[left + Node.Longest] >= length) continue;
      start += half;
      const last = nodes[left + Node.Last];
      if (last + nodes[left + Node.Fields + Node.First] >= length) return start - last;
      node++;
    }
    let starts = ~taken[node - taken.length];
    for (let more = 1; more < length; more++) starts &= starts >>> 1;
    return start + lowestBit(starts);
  }

  private findClosed(lengthBit: number): number {
    const { nodes, taken } = this;
    let node = 1;
    let start = 0;
    for (let half = (taken.length * GROUP_PAGES) >> 1; node < taken.length; half >>= 1) {
      node *= 2;
      const left = node * Node.Fields;
      if ((nodes[left + Node.Lengths] & lengthBit) !== 0) continue;
      start += half;
      if (middleBit(nodes, left, half) === lengthBit) return start - nodes[left + Node.Last];
      node++;
    }
    const bits = taken[node - taken.length];
    for (let at = lowestBit(bits); ; ) {
      at += lowestBit(~(bits >>> at));
      const length = lowestBit(bits >>> at);
      if (bitOf(length) === lengthBit) return start + at;
      at += length;
    }
  }

  private sumLeaf(node: number, bits: number): boolean {
    if (bits === 0) return write(this.nodes, node, GROUP_PAGES, GROUP_PAGES, GROUP_PAGES, 0);
    const first = lowestBit(bits);
    const last = Math.clz32(bits);
    let lengths = 0;
    // Each pass drops a stretch of taken pages, and then the run after it.
    for (let rest = bits >> first, left = GROUP_PAGES - first - last; ; ) {
      const stretch = rest === -1 ? left : lowestBit(~rest);
      if (stretch >= left) break;
      const length = lowestBit(rest >> stretch);
      lengths |= bitOf(length);
      rest >>= stretch + length;
      left -= stretch + length;
    }
    return write(this.nodes, node, first, last, max(max(first, last), 32 - Math.clz32(lengths)), lengths);
  }

  private grow(): void {
    const groups = Math.max(2 * this.taken.length, 1);
    const taken = new Int32Array(groups).map((_, group) => (this.taken[group] ?? 0) | this.beyondPool(group));
    this.nodes = new Int32Array(2 * groups * Node.Fields);
    this.taken = taken;
    for (let group = 0; group < groups; group++) this.sumLeaf(groups + group, taken[group]);
    for (let node = groups - 1; node > 0; node--) {
      sumChildren(this.nodes, node, (groups * GROUP_PAGES) >> (32 - Math.clz32(node)));
    }
  }

  private beyondPool(group: number): number {
    const inPool = this.pages - group * GROUP_PAGES;
    return inPool >= GROUP_PAGES ? 0 : -1 << Math.max(inPool, 0);
  }
}

/** Each child spans `half` pages. Returns whether the node changed. */
function sumChildren(nodes: Int32Array, node: number, half: number): boolean {
  const left = 2 * node * Node.Fields;
  const right = left + Node.Fields;
  const middle = nodes[left + Node.Last] + nodes[right + Node.First];
  return write(
    nodes,
    node,
    nodes[left + Node.First] === half ? middle : nodes[left + Node.First],
    nodes[right + Node.Last] === half ? middle : nodes[right + Node.Last],
    max(max(nodes[left + Node.Longest], middle), nodes[right + Node.Longest]),
    nodes[left + Node.Lengths] | middleBit(nodes, left, half) | nodes[right + Node.Lengths],
  );
}

/** The bit for the run where two children meet, unless it reaches an end of their parent. */
function middleBit(nodes: Int32Array, left: number, half: number): number {
  const before = nodes[left + Node.Last];
  const after = nodes[left + Node.Fields + Node.First];
  return before === half || after === half ? 0 : bitOf(before + after);
}

function write(
  nodes: Int32Array,
  node: number,
  first: number,
  last: number,
  longest: number,
  lengths: number,
): boolean {
  const at = node * Node.Fields;
  const difference =
    (nodes[at + Node.First] ^ first) |
    (nodes[at + Node.Last] ^ last) |
    (nodes[at + Node.Longest] ^ longest) |
    (nodes[at + Node.Lengths] ^ lengths);
  nodes[at + Node.First] = first;
  nodes[at + Node.Last] = last;
  nodes[at + Node.Longest] = longest;
  nodes[at + Node.Lengths] = lengths;
  return difference !== 0;
}

// These two have no branch, which the processor would guess wrong half of the time.

function bitOf(length: number): number {
  return (1 << (31 - max(32 - length, 0))) & ((0 - length) >> 31);
}

function max(a: number, b: number): number {
  return a - ((a - b) & ((a - b) >> 31));
}

function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & -bits);
}
