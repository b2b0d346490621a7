// Node's type declarations leave WebAssembly out.
declare namespace WebAssembly {
  class Memory {
    constructor(limits: { initial: number; maximum: number; shared?: boolean });
    readonly buffer: SharedArrayBuffer;
  }
  class Module {
    constructor(bytes: Uint8Array);
  }
  class Instance {
    constructor(module: Module, imports: object);
    readonly exports: {
      malloc(bytes: number): number;
      free(address: number): void;
      invert(from: number, to: number, length: number): void;
    };
  }
}
