/** What is said when a stream cannot give its own bytes. */
import { failure, warnOnce } from '../../errors.js';

export function consumedRequest(): Error {
  return failure(
    'ERR_STREAM_CLOSED',
    "the request's body has already been consumed, as by a body parser such as express.json(), or by ending " +
      'the response. Read it before they do, or leave that parser off this route.',
  );
}

/** A program may read any other stream to its end, and then ask for the rest. */
export function warnOfConsumed(): void {
  warnOnce(
    'SLABPOOL_CONSUMED_STREAM',
    'a stream gave no bytes, since something else had already read them. Give it only one reader.',
  );
}

/** Programs may want the text, so it is no error that its UTF-8 is not what the stream carried. */
export function warnIfDecoded(text: string, encoding: string): void {
  const change = /^utf-?8$/i.test(encoding)
    ? /\ufffd/
    : /^(latin1|binary)$/i.test(encoding)
      ? /[\x80-\xff]/
      : /./s;
  if (!change.test(text)) return;
  warnOnce(
    'SLABPOOL_DECODED_STREAM',
    `a stream cannot give its own bytes, since setEncoding('${encoding}') or an encoding option has turned them ` +
      'into text, which is taken as UTF-8. For the bytes as they came, set no encoding.',
  );
}
