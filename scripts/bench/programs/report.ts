/** Prints a program's answer, and at its exit the processor time of all its threads, in microseconds. */
export function report(answer: unknown): void {
  console.log(JSON.stringify(answer));
  process.once('exit', () => {
    const { user, system } = process.cpuUsage();
    console.log(`${user + system}`);
  });
}
