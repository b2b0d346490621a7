/** What must work under a test runner, given its functions and the package as it loaded it. */
const { join } = require('node:path');
const { Piscina } = require('piscina');

module.exports = (
  { test, expect, timers },
  { CachedAllocator, Channel, CompositeBuffer, IoBuffer, run, assertNoLeaks, checkAllocator },
) => {
  const holding = (allocator, text) => allocator.allocate(text.length).putString(text).flip();

  test('compares and prints buffers without reading their pool', () => {
    // A runner that walked a pool of this size would throw, or run out of time.
    const allocator = new CachedAllocator();
    const [a, same, other] = ['abc', 'abc', 'xyz'].map((text) => holding(allocator, text));
    expect({ a }).toEqual({ a });
    expect(a).toEqual(same);
    expect(a).toStrictEqual(same);
    expect(a).not.toEqual(other);
    expect(() => expect({ a }).toEqual({ a: other })).toThrow(/61 62 63|deeply equal/);
    for (const value of [a, allocator]) expect(() => expect(value).toEqual(0)).toThrow(/^.{0,5000}$/s);
    const [whole, twin, different] = [a, same, other].map((it) => new CompositeBuffer().addLast(it));
    expect(whole).toEqual(twin);
    expect(() => expect(whole).toEqual(different)).toThrow(/^.{0,5000}$/s);
    expect(allocator).not.toEqual(new CachedAllocator());
  });

  test("takes the runner's bytes and Node's", () => {
    const buffer = IoBuffer.allocate(3).putBytes(Uint8Array.of(1)).putBytes(Buffer.of(2));
    expect([
      ...buffer
        .putBytes(IoBuffer.wrap(new ArrayBuffer(1)))
        .flip()
        .bytes(),
    ]).toEqual([1, 2, 0]);
  });

  test('runs a task', async () => {
    const allocator = new CachedAllocator();
    const pool = new Piscina({ filename: join(__dirname, 'echo.js'), minThreads: 1, maxThreads: 1 });
    const buffer = holding(allocator, 'there and back');
    const { map } = await run(pool, { map: new Map([['key', [buffer]]]) });
    await pool.destroy();
    const [reply] = map.get('key');
    expect(reply.getString()).toBe('there and back');
    for (const each of [buffer, reply]) each.release();
    assertNoLeaks(allocator);
  }, 60_000);

  test("starts a leak's stack at the test's line", () => {
    IoBuffer.setAllocator(new CachedAllocator({ leakDetection: 'all' }));
    const { allocator } = IoBuffer.allocate(1);
    expect(() => assertNoLeaks(allocator)).toThrow(/Allocated\n.*suite\.js:\d+/);
  });

  test('waits as usual under fake timers, and after them', async () => {
    const allocator = new CachedAllocator({ maxBytes: 64 });
    const channel = new Channel({ allocator });
    for (const switchTimers of [timers.useFakeTimers, timers.useRealTimers]) {
      switchTimers();
      const buffer = holding(allocator, 'once');
      const [received, allocated] = [channel.receive(), allocator.allocateAsync(1)];
      expect(channel.receiveSync({ timeout: 3 })).toBe(undefined);
      await channel.send(buffer, { transfer: true });
      (await received).release();
      (await allocated).release();
    }
    assertNoLeaks(allocator);
  });

  test('checks an allocator on real workers', () => checkAllocator(() => new CachedAllocator()), 60_000);
};
