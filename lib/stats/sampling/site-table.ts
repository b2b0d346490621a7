import { add, loadWord, storeWord, swap } from '../../layout/atomics.js';
import { Global, type Ledger, MAX_SITES, SITE_TEXT_BYTES } from '../../layout/ledger.js';

/** Stands for every stack that came after the table was full. */
export const SITE_REFUSED = MAX_SITES;

const MAX_STACK_BYTES = 8192;
const MAX_PROBES = 64;
const LENGTH_BYTES = 4;

/**
 * The stacks of tracked buffers, in shared memory, so that any thread can read those of a
 * blocked or dead one. A hash table of offsets into an append-only text. The text is written
 * before one swap publishes it, so a kill wastes a few bytes at worst.
 */
export class SiteTable {
  private readonly known = new Map<string, number>();
  private readonly texts = new Map<number, string>();
  private readonly slots: Int32Array;
  private readonly globals: Int32Array;
  private readonly text: Buffer;

  constructor({ sections }: { sections: Pick<Ledger['sections'], 'sites' | 'siteText' | 'globals'> }) {
    this.slots = sections.sites;
    this.globals = sections.globals;
    this.text = Buffer.from(sections.siteText.buffer, sections.siteText.byteOffset, SITE_TEXT_BYTES);
  }

  get isFull(): boolean {
    return this.globals[Global.SitesRefused] !== 0;
  }

  /** `tidy` makes the text to keep; it runs once for each stack. */
  intern(stack: string, tidy: (stack: string) => string): number {
    let site = this.known.get(stack);
    if (site === undefined) {
      site = this.insert(Buffer.from(tidy(stack)).subarray(0, MAX_STACK_BYTES));
      if (this.known.size < 2 * MAX_SITES) this.known.set(stack, site);
    }
    return site;
  }

  textOf(site: number): string {
    if (site === SITE_REFUSED)
      return `    (no stack: leak tracking is full, at ${MAX_SITES} sites or 4 MiB of text)`;
    const text = this.texts.get(site) ?? this.bytesAt(loadWord(this.slots, site)).toString();
    this.texts.set(site, text);
    return text;
  }

  private insert(stack: Buffer): number {
    const hash = stack.reduce((sum, byte) => Math.imul(sum ^ byte, 0x01000193), 0x811c9dc5) >>> 8;
    let written = 0;
    for (let probe = 0; probe < MAX_PROBES; probe++) {
      const site = (hash + probe) % MAX_SITES;
      if (loadWord(this.slots, site) === 0) {
        written ||= this.append(stack);
        if (written === 0) break;
        if (swap(this.slots, site, 0, written)) return site;
      }
      if (this.bytesAt(loadWord(this.slots, site)).equals(stack)) return site;
    }
    storeWord(this.globals, Global.SitesRefused, 1);
    return SITE_REFUSED;
  }

  /** Returns where the text starts, or 0 if there is no room. */
  private append(stack: Buffer): number {
    const bytes = LENGTH_BYTES + stack.length;
    if (loadWord(this.globals, Global.SiteText) + bytes > SITE_TEXT_BYTES) return 0;
    const end = add(this.globals, Global.SiteText, bytes);
    if (end > SITE_TEXT_BYTES) return 0;
    const start = this.text.writeUInt32LE(stack.length, end - bytes);
    this.text.set(stack, start);
    return start;
  }

  private bytesAt(start: number): Buffer {
    return this.text.subarray(start, start + this.text.readUInt32LE(start - LENGTH_BYTES));
  }
}
