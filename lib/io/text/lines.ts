import { checkBoolean, checkOptions } from '../../checks.js';
import { outOfRange, warnOnce } from '../../errors.js';
import { warnOfMisspeltOptions } from '../../option-names.js';
import { type Decoder, type DecoderOptions, type FrameBounds, maxFrameBytesOf } from '../framing/decoders.js';
import type { Splitter } from '../framing/splitter.js';
import { apparentUtf16, markOf, NO_MARK } from './byte-order-mark.js';
import { CR, CR_ADVICE, LineEnds } from './line-ends.js';
import { checkEncoding, Transcoder } from './transcoder.js';

/** Options of `lines`. */
export interface LinesOptions extends DecoderOptions {
  /** What the input is in, unless a byte-order mark says otherwise: any name that `TextDecoder` takes. */
  encoding?: string;
  /** Takes a byte-order mark for part of the first line, and for no sign of an encoding. False by default. */
  keepBom?: boolean;
}

interface Settings {
  maxFrameBytes: number;
  encoding: string | undefined;
  keepBom: boolean;
}

/** Keyed by `measure`, which a copy of the decoder shares and a wrapper around it does not. */
const settingsOf = new WeakMap<Decoder['measure'], Settings>();

/**
 * A decoder of LF or CRLF lines, without their ends. The last line needs none. A byte-order mark is
 * dropped, and text that has one of UTF-16, or is given an `encoding`, comes out as UTF-8.
 */
export function lines(options?: LinesOptions): Decoder {
  const maxFrameBytes = maxFrameBytesOf(options);
  const { encoding, keepBom = false } = checkOptions(options);
  warnOfMisspeltOptions('lines', options, ['maxFrameBytes', 'encoding', 'keepBom']);
  const ends = new LineEnds(undefined, maxFrameBytes);
  const measure: Decoder['measure'] = (bytes, start, seen, isLast) => {
    if (encoding === undefined) return ends.measure(bytes, start, seen, isLast);
    throw outOfRange('encoding', 'left out of a lines() that another decoder calls', encoding);
  };
  settingsOf.set(measure, {
    maxFrameBytes,
    encoding: encoding === undefined ? undefined : checkEncoding(encoding),
    keepBom: checkBoolean('keepBom', keepBom),
  });
  return { maxFrameBytes, measure };
}

/** A decoder keeps no state, so what the start of a source says about its text is kept here. */
export function lineSplitterFor(decoder: Decoder): Splitter | undefined {
  const settings = settingsOf.get(decoder.measure);
  return settings && new LineSplitter({ ...settings, maxFrameBytes: maxFrameBytesOf(decoder) });
}

/** Settles the encoding at the first line, and from then on only finds line ends. */
class LineSplitter implements Splitter {
  transcoder: Transcoder | undefined = undefined;
  markBytes = 0;
  private isFirstLine = true;
  private isEncodingKnown = false;
  private ends: LineEnds;

  constructor(private readonly settings: Settings) {
    this.ends = new LineEnds(undefined, settings.maxFrameBytes);
  }

  measure(
    bytes: Buffer,
    start: number,
    seen: number,
    isLast: boolean,
    isText: boolean,
  ): FrameBounds | undefined {
    if (!this.isFirstLine) return this.ends.measure(bytes, start, seen, isLast);
    const input = bytes.subarray(start);
    if (!this.isEncodingKnown && !this.learnEncoding(input, isLast, isText)) return undefined;
    const { ends, markBytes: header } = this;
    const bounds =
      header < input.length ? ends.measure(input, header, Math.max(seen - header, 0), isLast) : undefined;
    if (bounds === undefined) return undefined;
    const { length, trailer } = bounds;
    if (header === 0 && !ends.isUtf16 && !this.settings.keepBom) warnIfUtf16(input, length + trailer);
    if (trailer === 0) warnIfCrOnly(ends.indexOf(input, CR, 0));
    this.isFirstLine = false;
    this.markBytes = 0;
    return { header, length, trailer };
  }

  /** Returns false until enough has arrived. */
  private learnEncoding(head: Buffer, isLast: boolean, isText: boolean): boolean {
    const { maxFrameBytes, keepBom } = this.settings;
    const mark = keepBom ? NO_MARK : markOf(head, isLast);
    if (mark === undefined) return false;
    this.isEncodingKnown = true;
    this.markBytes = mark.bytes.length;
    const named = isText ? undefined : this.settings.encoding;
    const encoding = mark.encoding ?? named;
    // UTF-8 is checked only on request, since lines may hold any bytes.
    if (encoding === undefined || (encoding === 'utf-8' && named === undefined)) return true;
    const advice =
      mark === NO_MARK
        ? "Name the encoding that it was saved in, as in lines({ encoding: 'windows-1252' })."
        : 'Its byte-order mark names that encoding; for the bytes as they are, use lines({ keepBom: true }).';
    this.transcoder = new Transcoder(encoding, maxFrameBytes, advice);
    this.ends = new LineEnds(encoding, maxFrameBytes);
    return true;
  }
}

function warnIfUtf16(input: Buffer, firstLineBytes: number): void {
  const encoding = apparentUtf16(input, firstLineBytes);
  if (encoding === undefined) return;
  warnOnce(
    'SLABPOOL_UNMARKED_UTF16',
    `lines() was given what looks like ${encoding} with no byte-order mark: byte 0x00 is at offset ` +
      `${input.indexOf(0)}. Use lines({ encoding: '${encoding}' }), or keepBom: true if the bytes are meant.`,
  );
}

function warnIfCrOnly(offset: number): void {
  if (offset < 0) return;
  const problem = `lines() found no LF in the whole input, but a CR (byte 0x0D) at offset ${offset}`;
  warnOnce('SLABPOOL_CR_LINE_ENDS', `${problem}. ${CR_ADVICE}.`);
}
