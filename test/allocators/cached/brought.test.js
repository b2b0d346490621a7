import { CachedAllocator, IoBuffer } from 'slabpool';
import { runAs, startPool } from '../../piscina/pool.js';
import { checked, KIB, MIB, own } from '../../support/allocators.js';
import { expect, throwsCode } from '../../support/expect.js';
import { skip } from '../../support/skip.js';
import { inProcess, spawn } from '../../support/threads.js';

const over = (memory, options) => checked(new CachedAllocator({ memory, ...options }));

describe('a pool over memory that is brought', () => {
  it('uses its aligned part to the last byte, zeroes what it hands out, and purges nothing', () => {
    const bytes = Buffer.from(new SharedArrayBuffer(MIB + 200)).fill(7);
    const allocator = over(bytes.subarray(3, MIB + 100), { purgeAfterMs: 0 });
    const whole = allocator.allocate(MIB);
    expect([whole.bytes().buffer === bytes.buffer, whole.bytes().byteOffset, whole.indexOf(7)]).to.deep.equal(
      [true, 64, -1],
    );
    whole.sweep(9).release();
    allocator.trim();
    expect(allocator.stats()).to.include({ maxBytes: MIB + 36, purgedBytes: 0, slabBytes: 0 });
    expect([bytes.indexOf(9), bytes.lastIndexOf(9), bytes.indexOf(0)]).to.deep.equal([64, MIB + 63, -1]);
    expect(over(bytes.buffer, { maxBytes: KIB }).stats().maxBytes).to.equal(KIB);
  });

  it('serves a worker after its Wasm memory has grown', async () => {
    const memory = new WebAssembly.Memory({ initial: 2, maximum: 8, shared: true });
    const allocator = over(new Uint8Array(memory.buffer, 64 * KIB));
    memory.grow(4);
    const worker = spawn(
      ({ Allocator, data, post }) => post(Allocator.attach(data).from('grown').transfer()),
      allocator.share(),
    );
    const { byteOffset } = own(IoBuffer.receive(await worker.next())).bytes();
    expect([Buffer.from(memory.buffer, byteOffset, 5).toString(), byteOffset]).to.deep.equal([
      'grown',
      64 * KIB,
    ]);
    expect(allocator.tryAllocate(64 * KIB)).to.equal(undefined);
  });

  it('finds its bytes past the second GiB of its memory', () => {
    const memory = new SharedArrayBuffer(3 * 2 ** 30);
    const allocator = over(new Uint8Array(memory, 2 ** 31 + 1, MIB));
    const received = own(IoBuffer.receive(allocator.from('far').transfer()));
    expect([received.bytes().byteOffset, received.getText()]).to.deep.equal([2 ** 31 + 64, 'far']);
  });

  it("lets views of the rest cross threads as other people's memory", async () => {
    const memory = new SharedArrayBuffer(2 * KIB);
    const buffer = own(over(new Uint8Array(memory, KIB)).from('ours'));
    const [theirs, ours] = await runAs(startPool(), ({ buffer, rest }) => [rest.fill(5), buffer.bytes()], {
      buffer,
      rest: new Uint8Array(memory, 0, KIB),
    });
    theirs[0] = 6;
    expect([...new Uint8Array(memory, 0, 2), ours.buffer instanceof ArrayBuffer, ours.length]).to.deep.equal([
      6,
      5,
      true,
      4,
    ]);
  });

  it('refuses private memory, and too little', () => {
    for (const memory of [new ArrayBuffer(KIB), Buffer.alloc(KIB)])
      throwsCode('ERR_NOT_SHAREABLE', () => over(memory));
    throwsCode('ERR_OUT_OF_RANGE', () => over(new Uint8Array(new SharedArrayBuffer(100), 1)));
  });

  it('warns of what it ignores, and of a view only if that is of its part', async () => {
    const { sizes, stderr } = await inProcess(({ Allocator, CachedAllocator, IoBuffer }) => {
      const memory = new SharedArrayBuffer(2048);
      const pools = [
        new CachedAllocator(memory),
        new CachedAllocator({ memory: 'high' }),
        new CachedAllocator({ memory: new Uint8Array(memory, 1024) }),
      ];
      new (class extends Allocator {})({ upstream: 'a server' });
      new CachedAllocator({ upstream: pools[0] });
      const Stacked = class extends Allocator {
        obtain = (size) => pools[2].allocate(size).bytes();
      };
      new Stacked(pools[2]).allocate(1).bytes();
      IoBuffer.wrap(new Uint8Array(memory, 0, 1024));
      process.emitWarning('SLABPOOL_SO_FAR');
      IoBuffer.wrap(new Uint8Array(memory, 1023, 2));
      return { sizes: pools.map((pool) => pool.stats().maxBytes) };
    });
    expect(sizes).to.deep.equal([2 ** 30, 2 ** 30, 1024]);
    expect(stderr.match(/(?<=SLABPOOL_)\w+/g)).to.deep.equal([
      ...Array(5).fill('IGNORED_OPTION'),
      'SO_FAR',
      'UNHELD_VIEW',
    ]);
  });

  it("refuses a Wasm memory's resizable buffer if no other thread could receive it", async function () {
    const memory = new WebAssembly.Memory({ initial: 2, maximum: 4, shared: true });
    if (memory.toResizableBuffer === undefined) skip(this.test, 'it needs Node 25');
    const [fixed, resizable] = [memory.buffer, memory.toResizableBuffer()];
    const textIn = (allocator) =>
      runAs(startPool(), ({ buffer }) => buffer.getText(), { buffer: own(allocator.from('hello')) });
    expect(await textIn(over(fixed))).to.equal('hello');
    const outcome = await (async () => textIn(over(resizable)))().catch(({ message }) => message);
    expect(outcome).to.match(/^hello$|^ERR_NOT_SHAREABLE.*toFixedLengthBuffer/);
  });
});
