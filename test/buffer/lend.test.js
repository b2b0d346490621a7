import { bufferOf, cached, own } from '../support/allocators.js';
import { expect, rejection, throwsCode, warningsOf } from '../support/expect.js';

describe('lend', () => {
  const error = new Error('no');
  const ENDINGS = {
    'done()': { lend: (later) => (_, done) => void later.then(() => done()) },
    'done(null)': { lend: (later) => (_, done) => void later.then(() => done(null)) },
    'done(error)': { lend: (later) => (_, done) => void later.then(() => done(error)), error },
    'a promise that resolves': { lend: (later) => () => later.then(() => 7), value: 7 },
    'a promise that rejects': { lend: (later) => () => later.then(() => Promise.reject(error)), error },
  };

  for (const [name, ending] of Object.entries(ENDINGS)) {
    it(`keeps the bytes from their next owner until ${name}`, async () => {
      const allocator = cached();
      const buffer = bufferOf(allocator, 'a message').skip(2).acquire();
      let finish;
      let view;
      const borrower = ending.lend(new Promise((resolve) => (finish = resolve)));
      const loan = buffer.lend((bytes, done) => borrower((view = bytes), done));
      buffer.free();
      await new Promise(setImmediate);
      bufferOf(allocator, 'xxxxxxxxx').release();
      expect(view.toString()).to.equal('message');
      finish();
      if (ending.error) expect(await rejection(loan)).to.equal(error);
      else expect(await loan).to.equal(ending.value);
      expect(allocator.stats().liveBuffers).to.equal(0);
    });
  }

  it('rejects with what the function throws', async () => {
    const loan = own(bufferOf(cached(), 'a')).lend(() => {
      throw error;
    });
    expect(await rejection(loan)).to.equal(error);
  });

  it('drops only its own reference, however often it ends, and warns of an error after the end', async () => {
    const buffer = own(bufferOf(cached(), 'abc'));
    const warnings = await warningsOf(() =>
      buffer.lend(async (_, done) => {
        done();
        done(error);
        throw error;
      }),
    );
    expect(warnings.map(({ code }) => code)).to.eql(['SLABPOOL_CALLBACK_THREW']);
    expect(buffer.allocator.stats().liveBuffers).to.equal(1);
    expect(buffer.getText()).to.equal('abc');
  });

  it('stops a resize from moving the bytes meanwhile', async () => {
    const buffer = own(bufferOf(cached(), 'abc'));
    await buffer.lend(async () => throwsCode('ERR_NOT_RESIZABLE', () => buffer.expand(4096)));
    expect(buffer.expand(4096).capacity).to.equal(4096);
  });

  it('takes no reference for what is not a function', () => {
    throwsCode('ERR_OUT_OF_RANGE', () => own(bufferOf(cached(), 'a')).lend('send'));
  });
});
