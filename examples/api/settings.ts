export const THREADS = 4;
export const REPLY_BYTES = 64 * 2 ** 20;

export const WINDOW_MS = 3_600_000;
export const LOGIN_MS = 1_800_000;
export const REPLY_MS = 600_000;
