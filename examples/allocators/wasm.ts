import { Allocator, type AllocatorOptions, type IoBuffer } from 'slabpool';

// Node's type declarations leave WebAssembly out.
declare const WebAssembly: {
  Memory: new (limits: { initial: number; maximum: number; shared: true }) => { buffer: SharedArrayBuffer };
  Module: new (bytes: Uint8Array) => object;
  Instance: new (
    module: object,
    imports: object,
  ) => { exports: { invert(address: number, length: number): void } };
};

const ALIGNMENT = 16;

const INVERT = Buffer.from(
  [
    '0061736d 01000000', //                          (module
    '01 06 01 60 027f7f 00', //                        (type (func (param i32 i32)))
    '02 12 01 03656e76 066d656d6f7279 02 03 00 808004', // (import "env" "memory" (memory 0 65536 shared))
    '03 02 01 00', //
    '07 0a 01 06696e76657274 00 00', //                (func (export "invert") (param $at i32) (param $left i32)
    '0a 2c 01 2a 00', //
    '0240 0340 2001 45 0d01', //                         (block (loop (br_if 1 (i32.eqz $left))
    '2000 2000 2d0000 417f 73 3a0000', //                  (i32.store8 $at (i32.xor (i32.load8_u $at) -1))
    '2000 4101 6a 2100 2001 4101 6b 2101', //              $at += 1, $left -= 1
    '0c00 0b 0b 0b', //                                    (br 0)))))
  ]
    .join('')
    .replaceAll(' ', ''),
  'hex',
);

/** Buffers inside a shared `WebAssembly.Memory`, so that Wasm code works on them in place. First fit. */
export class WasmAllocator extends Allocator {
  private readonly memory: SharedArrayBuffer;
  private readonly code: { invert(address: number, length: number): void };
  /** What is handed out, in order of address. */
  private readonly taken: Uint8Array[] = [];

  constructor(pages: number, options?: AllocatorOptions) {
    super(options);
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
    this.memory = memory.buffer;
    this.code = new WebAssembly.Instance(new WebAssembly.Module(INVERT), { env: { memory } }).exports;
  }

  /** Flips every remaining bit of one of this allocator's buffers. */
  invert(buffer: IoBuffer): void {
    if (!this.owns(buffer)) throw new RangeError('the buffer is not in this Wasm memory');
    const { byteOffset, length } = buffer.bytes();
    this.code.invert(byteOffset, length);
  }

  protected obtain(size: number): Uint8Array | undefined {
    const length = Math.ceil(Math.max(size, 1) / ALIGNMENT) * ALIGNMENT;
    let start = 0;
    let index = 0;
    for (; index < this.taken.length && this.taken[index].byteOffset < start + length; index++) {
      start = this.taken[index].byteOffset + this.taken[index].length;
    }
    if (start + length > this.memory.byteLength) return undefined;
    const memory = new Uint8Array(this.memory, start, length);
    this.taken.splice(index, 0, memory);
    return memory;
  }

  protected recycle(memory: Uint8Array): void {
    this.taken.splice(this.taken.indexOf(memory), 1);
  }
}
