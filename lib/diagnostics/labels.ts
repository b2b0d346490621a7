/** Gives each thing a label for good. If one passed to a namesake, its series would jump, and its counters fall. */
export class Labels {
  private readonly byId = new Map<string | number, string>();
  private readonly byObject = new WeakMap<object, string>();
  /** For each label that is taken, how many things have had that as their name. */
  private readonly namesakes = new Map<string, number>();

  of(id: string | number | object, name: string): string {
    const known = typeof id === 'object' ? this.byObject.get(id) : this.byId.get(id);
    if (known !== undefined) return known;
    const label = this.take(name.toWellFormed());
    if (typeof id === 'object') this.byObject.set(id, label);
    else this.byId.set(id, label);
    return label;
  }

  private take(name: string): string {
    const count = (this.namesakes.get(name) ?? 0) + 1;
    this.namesakes.set(name, count);
    return count === 1 ? name : this.take(`${name} (${count})`);
  }
}
