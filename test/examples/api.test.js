/** @keyv/test-suite depends on vitest and sqlite3 and loads neither, so package.json overrides them to keep `npm ci` quick. */
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import keyvTestSuite from '@keyv/test-suite';
import { createCache } from 'cache-manager';
import Keyv from 'keyv';
import { SharedCache } from 'slabpool';
import { KeyvStore } from '../../build/examples/api/stores/keyv.js';
import { RateLimitStore } from '../../build/examples/api/stores/rate-limit.js';
import { open } from '../cache/support.js';
import { MIB } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { node, spawn } from '../support/threads.js';

describe('the API example', () => {
  it('keeps its limit exact and leaks nothing, through a kill', async () => {
    const { status, stdout, stderr } = await node(['build/examples/api/main.js']);
    expect([status, stderr], stdout).to.deep.equal([0, '']);
    const [major, minor] = process.versions.node.split('.').map(Number);
    const hasReusePort = process.platform === 'linux' && major * 100 + minor >= 2212;
    expect(stdout).to.include(hasReusePort ? 'on one port' : 'on a port each');
    expect(stdout).to.match(/limit was exact.*nothing leaked/s);
  });
});

describe('the store for Keyv', () => {
  describe("in Keyv's own suite", () => {
    const cache = new SharedCache({ maxBytes: MIB });
    const likeVitest = (actual) => ({
      toBe: (wanted) => expect(actual).to.equal(wanted),
      toEqual: (wanted) => expect(actual).to.deep.equal(wanted),
      toBeTruthy: () => expect(Boolean(actual)).to.equal(true),
      toBeFalsy: () => expect(Boolean(actual)).to.equal(false),
      toBeNull: () => expect(actual).to.equal(null),
      toBeDefined: () => expect(actual).to.not.equal(undefined),
      toBeUndefined: () => expect(actual).to.equal(undefined),
    });
    const test = {
      beforeEach,
      afterEach,
      it: (title, body) => it(title, () => body({ expect: likeVitest })),
    };
    keyvTestSuite(test, Keyv, () => new KeyvStore(cache));
  });

  it('lists the keys and values of a namespace', async () => {
    const [store, listed] = [new KeyvStore(open()), []];
    for (const key of ['a::1', 'b::2']) await store.set(key, key.at(-1));
    for await (const entry of store.iterator('a')) listed.push(entry);
    expect(listed).to.deep.equal([['a::1', '1']]);
  });

  it("gives cache-manager another thread's values, with their expiry", async () => {
    const cache = open();
    const worker = spawn(async ({ SharedCache, data, load, post }) => {
      const modules = ['cache-manager', 'keyv', '../../build/examples/api/stores/keyv.js'].map(load);
      const [{ createCache }, { Keyv }, { KeyvStore }] = await Promise.all(modules);
      const manager = createCache({ stores: [new Keyv({ store: new KeyvStore(SharedCache.attach(data)) })] });
      post(await manager.wrap('user', () => ({ name: 'Ada' }), 1e9));
    }, cache.share());
    await worker.next();
    const manager = createCache({ stores: [new Keyv({ store: new KeyvStore(cache) })] });
    expect(await manager.wrap('user', expect.fail)).to.deep.equal({ name: 'Ada' });
    expect(cache.info('keyv:user').ttlMs).to.be.within(1e8, 1e9);
  });
});

/** An Express app with both stores. `/held` says that it has its session, and changes that when it is told to. */
async function serveExpress({ SharedCache, data, load, post, next, once }) {
  const stores = ['session', 'rate-limit'].map((name) => `../../build/examples/api/stores/${name}.js`);
  const [express, session, { rateLimit }, { SessionStore }, { RateLimitStore }] = await Promise.all(
    ['express', 'express-session', 'express-rate-limit', ...stores].map(load),
  );
  const cache = SharedCache.attach(data);
  const app = express.default();
  app.use('/limited', rateLimit({ limit: 50, windowMs: 1e9, store: new RateLimitStore(cache) }));
  const options = { secret: 'test', resave: false, saveUninitialized: false, cookie: { maxAge: 1e9 } };
  app.use(session.default({ ...options, store: new SessionStore(cache) }));
  app.get('/login', (request, response) => response.end((request.session.user = 'Ada')));
  app.get('/logout', (request, response) => request.session.destroy(() => response.end()));
  app.get('/held', async (request, response) => {
    post('holding');
    if ((await next()) === 'change') request.session.cart = ['tea'];
    response.end();
  });
  app.use((request, response) => response.end(request.session.user ?? 'nobody'));
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  post(server.address().port);
}

async function startThreads(cache) {
  const workers = [0, 1].map(() => spawn(serveExpress, cache.share()));
  const ports = await Promise.all(workers.map((worker) => worker.next()));
  const ask = (thread, path, cookie = '') =>
    new Promise((resolve, reject) => {
      const options = { host: '127.0.0.1', port: ports[thread], path, headers: { cookie }, agent: false };
      get(options, async (response) => resolve(Object.assign(response, { body: await text(response) }))).on(
        'error',
        reject,
      );
    });
  return { workers, ask };
}

describe('the store for express-session', () => {
  it('shares a login, renews it, and lets no request that was under way undo a logout', async () => {
    const cache = open();
    const { workers, ask } = await startThreads(cache);
    for (const ending of ['touch', 'change']) {
      cache.clear();
      const [cookie] = (await ask(0, '/login')).headers['set-cookie'];
      const [key] = cache.keys();
      cache.touch(key, 1e6);
      expect([(await ask(1, '/', cookie)).body, cache.info(key).ttlMs > 1e8]).to.deep.equal(['Ada', true]);
      const held = ask(1, '/held', cookie);
      await workers[1].next();
      await ask(0, '/logout', cookie);
      workers[1].postMessage(ending);
      await held;
      expect((await ask(0, '/', cookie)).body).to.equal('nobody');
    }
  });
});

describe('the store for express-rate-limit', () => {
  it('admits exactly the limit, over all threads', async () => {
    const { ask } = await startThreads(open());
    const responses = await Promise.all(
      Array.from({ length: 120 }, (_, index) => ask(index % 2, '/limited')),
    );
    const refused = responses.filter(({ statusCode }) => statusCode === 429);
    expect(refused).to.have.length(70);
    expect(Number(refused[0].headers['retry-after'])).to.be.within(1e5, 1e6);
  });

  it('takes a request back, but starts no window for that', () => {
    const store = new RateLimitStore(open());
    store.init({ windowMs: 1e9 });
    for (const call of ['decrement', 'increment', 'increment', 'decrement']) store[call]('ada');
    expect(store.get('ada').totalHits).to.equal(1);
    store.resetKey('ada');
    expect(store.get('ada')).to.equal(undefined);
  });
});
