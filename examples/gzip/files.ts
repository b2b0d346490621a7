import { randomBytes } from 'node:crypto';
import { rmSync, type Stats } from 'node:fs';
import { type FileHandle, open, realpath, rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { getSystemErrorMap } from 'node:util';

/** Rethrows a system error as one line that names the file. */
function explain(verb: string, path: string): (error: NodeJS.ErrnoException) => never {
  return (error) => {
    const reason = getSystemErrorMap().get(error.errno ?? 0)?.[1] ?? error.message;
    throw new Error(`cannot ${verb} ${JSON.stringify(path)}: ${reason}`);
  };
}

export async function openInput(path: string): Promise<FileHandle> {
  const input = await open(path).catch(explain('read', path));
  if (!(await input.stat()).isDirectory()) return input;
  await input.close();
  return explain('read', path)(new Error('it is a directory'));
}

/** Writes beside `path` and renames at the end, so that a failure leaves no partial file and spoils no old one. */
export async function writeWhole<T>(
  path: string,
  source: Stats,
  write: (output: FileHandle) => Promise<T>,
): Promise<T> {
  const refuse = explain('write', path);
  const old = await stat(path).catch(() => undefined);
  if (old?.dev === source.dev && old.ino === source.ino) refuse(new Error('it is the input'));
  if (old?.isFile() === false) refuse(new Error('it is not a regular file'));
  const target = old ? await realpath(path) : path;
  const draft = join(dirname(target), `.${randomBytes(6).toString('hex')}.part`);
  process.once('exit', () => rmSync(draft, { force: true }));
  // No more readable than the input.
  const output = await open(draft, 'wx', (source.mode & 0o666) | 0o600).catch(refuse);
  const result = await write(output).finally(() => output.close());
  await rename(draft, target).catch(refuse);
  return result;
}
