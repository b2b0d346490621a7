import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { ChannelHandle } from 'slabpool';

/** A sender has a number of lines to send. The writer has none, and tells its parent how much text it made. */
export type Role = ({ channel: ChannelHandle } | { ports: MessagePort[] }) & { lines?: number };

const LEVELS = ['debug', 'info', 'warn', 'error'];
const TRANSFER = { transfer: true };
const START = Date.UTC(2026, 0, 1);
const role = workerData as Role;
let written = 0;

const messageOf = (line: number): string => `GET /api/orders/${line} answered 200 in ${line % 97} ms`;

function write(time: number, level: number, message: string): void {
  written += `${time} ${LEVELS[level]} ${message}\n`.length;
}

async function byChannel(handle: ChannelHandle, lines: number | undefined): Promise<void> {
  // Imported here, so that only this side pays for loading it.
  const channel = (await import('slabpool')).Channel.attach(handle);
  if (lines === undefined) {
    for (let record = channel.receiveSync(); record !== undefined; record = channel.receiveSync()) {
      write(record.getDouble(), record.get(), record.getText());
      record.release();
    }
    parentPort?.postMessage(written);
  }
  for (let line = 0; line < (lines ?? 0); line++) {
    const record = channel.allocator.allocateUnsafe(64);
    channel.sendSync(
      record
        .putDouble(START + line)
        .put(line & 3)
        .putString(messageOf(line))
        .flip(),
      TRANSFER,
    );
  }
}

function byPorts(ports: MessagePort[], lines: number | undefined): void {
  if (lines === undefined) {
    for (const port of ports) port.on('message', ({ time, level, message }) => write(time, level, message));
    process.once('beforeExit', () => parentPort?.postMessage(written));
    return;
  }
  for (let line = 0; line < lines; line++)
    ports[0].postMessage({ time: START + line, level: line & 3, message: messageOf(line) });
  ports[0].close();
}

if ('channel' in role) await byChannel(role.channel, role.lines);
else byPorts(role.ports, role.lines);
