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
 * For members that come and go with every request. A long-lived `Set` or `Map` would rebuild its table
 * each time, in V8's old generation, and under a server's load that brings on full collections.
 */
export class LinkedList<Value> {
  private readonly head = new Link(undefined as Value);

  add(value: Value): Link<Value> {
    const { head } = this;
    const link = new Link(value);
    link.previous = head.previous;
    link.next = head;
    head.previous.next = link;
    head.previous = link;
    return link;
  }

  /** A copy, oldest first. */
  values(): Value[] {
    const values: Value[] = [];
    for (let link = this.head.next; link !== this.head; link = link.next) values.push(link.value);
    return values;
  }
}
