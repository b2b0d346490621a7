/** Skips a running test, such as `this.test`, with the reason added to its title. */
export function skip(test, reason) {
  if (!test.pending) test.title += ` (skipped: ${reason})`;
  test.skip();
}

export function skipOnWindows(test, reason) {
  if (process.platform === 'win32') skip(test, reason);
}
