import { readFile } from 'node:fs/promises';

/** A file's text, without its byte-order mark. UTF-16 that has one becomes UTF-8. */
export async function readText(path: string): Promise<Buffer> {
  const bytes = await readFile(path).catch((error: Error) => {
    throw new Error(`cannot read ${JSON.stringify(path)}: ${error.message}`);
  });
  const start = bytes.toString('hex', 0, 3);
  let text = start === 'efbbbf' ? bytes.subarray(3) : bytes;
  if (start.startsWith('fffe')) text = Buffer.from(new TextDecoder('utf-16le').decode(bytes));
  if (start.startsWith('feff')) text = Buffer.from(new TextDecoder('utf-16be').decode(bytes));
  if (text.includes(0))
    throw new Error(`${JSON.stringify(path)} has NUL bytes, so it is not text. Save it as UTF-8.`);
  return text;
}

/** Runs of whole lines, each of at least `size` bytes except the last. */
export function batchesOf(text: Buffer, size: number): Buffer[] {
  const lineEnd = text.includes('\n') ? '\n' : '\r';
  const batches: Buffer[] = [];
  for (let start = 0; start < text.length; ) {
    const end = text.indexOf(lineEnd, start + size - 1) + 1 || text.length;
    batches.push(text.subarray(start, end));
    start = end;
  }
  return batches;
}
