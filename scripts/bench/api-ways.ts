/** What the API benchmark and its servers agree on. */
export type Way = 'shared' | 'lru-cache' | 'redis';

export interface Started {
  ports: number[];
  /** The processes whose time and memory count. */
  pids: number[];
}

export const CLIENTS = Array.from({ length: 1000 }, (_, index) => `client-${index}`);
/** No client reaches it, so that every way does the same work. */
export const LIMIT = 1e9;
