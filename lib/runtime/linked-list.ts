/** A value's place in a list. */
export class Link<Value> {
  previous: Link<Value> = this;
  next: Link<Value> = this;

  constructor(readonly value: Value) {}

  /** Does nothing the second time. */
  remove(): void {
    const { previous, next } = this;
    previous.next = next;
    next.previous = previous;
    this.previous = this.next = this;
  }
}

/**
 * For members that come and go with every request. A `Set` would rebuild its table in V8's old generation,
 * which brings on full collections, and takes longer to find its first member the more have left.
 */
export class LinkedList<Value> {
  private readonly head = new Link(undefined as Value);

  get isEmpty(): boolean {
    return this.head.next === this.head;
  }

  get first(): Link<Value> | undefined {
    return this.isEmpty ? undefined : this.head.next;
  }

  /** Adds a value at the end, or ahead of `before`. */
  add(value: Value, before = this.head): Link<Value> {
    const link = new Link(value);
    link.previous = before.previous;
    link.next = before;
    before.previous.next = link;
    before.previous = link;
    return link;
  }

  /** A copy, oldest first. */
  values(): Value[] {
    const values: Value[] = [];
    for (let link = this.head.next; link !== this.head; link = link.next) values.push(link.value);
    return values;
  }
}
