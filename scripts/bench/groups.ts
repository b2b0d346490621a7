import { access } from './access.js';
import { allocation, diagnostics, heap } from './allocation.js';
import { api } from './api.js';
import { cache } from './cache.js';
import { changes } from './changes.js';
import { channels } from './channels.js';
import { hits, pauses } from './eviction.js';
import { framing } from './framing.js';
import { full } from './full-pool.js';
import { gzip } from './gzip.js';
import type { Group } from './harness.js';
import { http } from './http.js';
import { idle, tenants } from './idle.js';
import { logs } from './logs.js';
import { memory, mixed } from './mixed.js';
import { piscina, streaming } from './piscina.js';
import { programs } from './programs/index.js';
import { threads } from './threads.js';
import { wasm } from './wasm.js';

export const GROUPS: Record<string, Group> = {
  programs,
  allocation,
  access,
  framing,
  threads,
  channels,
  logs,
  piscina,
  streaming,
  wasm,
  http,
  gzip,
  cache,
  changes,
  api,
  hits,
  pauses,
  mixed,
  memory,
  heap,
  idle,
  tenants,
  full,
  diagnostics,
};
