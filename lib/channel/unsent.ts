/** Every task asks whether it leaves a send waiting. This file lets it ask without loading the rest of a channel. */
const checks: Array<() => boolean> = [];

export function checkForUnsent(check: () => boolean): void {
  checks.push(check);
}

/** Whether a send on this thread, or a write to a channel's stream, still waits. */
export function hasUnsent(): boolean {
  return checks.some((check) => check());
}
