/** The code under test, from a build that may have a bug planted in it. */

const MODULES = [
  'lib/index.js',
  'scripts/audit/index.js',
  'lib/allocation/custom-store.js',
  'lib/allocation/entry-store.js',
  'lib/allocation/wait-queue.js',
  'lib/stats/sampling/site-table.js',
  'allocators/simple.js',
  'lib/layout/atomics.js',
  'lib/layout/ledger.js',
  'lib/ownership/record-table.js',
  'lib/ownership/tickets.js',
  'lib/cache/table/layout.js',
  'lib/cache/table/table.js',
  'lib/cache/room/reaper.js',
  'lib/channel/layout.js',
  'lib/channel/room.js',
  'lib/channel/spinner.js',
  'lib/channel/queue.js',
  'allocators/cached/pool/geometry.js',
  'allocators/cached/index.js',
  'allocators/cached/pool/layout.js',
  'allocators/cached/pool/regions.js',
  'allocators/cached/purge/sweep.js',
  'allocators/cached/pool/size-classes.js',
  'allocators/cached/slab-store.js',
  'allocators/cached/slabs/edits.js',
];

export async function loadCode(build) {
  const code = Object.assign({}, ...(await Promise.all(MODULES.map((path) => import(new URL(path, build))))));
  code.SlabEdits.patienceMs = 0;
  code.RecordTable.spacing = 0;
  code.makeStoresAtomic();
  code.Spinner.isOn = code.Reaper.isOn = false;
  return code;
}
