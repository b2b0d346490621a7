/** piscina may block or stop an idle worker, so a channel's `send` that outlasts the worker's tasks may never finish. */
import { hasUnsent } from '../channel/unsent.js';
import { warnOnce } from '../errors.js';

let running = 0;

export function taskBegan(): void {
  running++;
}

export function taskEnded(): void {
  running--;
}

/** For a task that is about to end. While another runs on this worker, the send may be that one's, and can still go. */
export function leavesSend(): boolean {
  return running === 1 && hasUnsent();
}

export function warnOfUnawaitedSend(): void {
  warnOnce(
    'SLABPOOL_UNAWAITED_SEND',
    "a task settled while a channel's send(), or a write to its stream, was still waiting. piscina may stop or block an idle " +
      'worker, and then the buffer is lost. Await each send(), or channel.flush(), before the task ends.',
  );
}
