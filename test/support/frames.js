import { frames } from 'slabpool';

/** The text of each frame. If it fails, `texts` has those that came first. */
export async function textsOf(source, decoder, options, texts = []) {
  for await (const frame of frames(source, decoder, options)) {
    try {
      texts.push(frame.getText());
    } finally {
      frame.release();
    }
  }
  return texts;
}

/** Overwrites each piece as soon as the next is asked for. */
export function* reusing(pieces) {
  for (const piece of pieces) {
    const scratch = Buffer.from(piece);
    yield scratch;
    scratch.fill(0xee);
  }
}

/** The bytes behind a length of four bytes. */
export function prefixed(content, length = Buffer.byteLength(content)) {
  const frame = Buffer.concat([Buffer.alloc(4), Buffer.from(content)]);
  frame.writeUInt32BE(length);
  return frame;
}

/** Lets streams and promises do all that they can without the system. */
export const turn = () => new Promise(setImmediate);
