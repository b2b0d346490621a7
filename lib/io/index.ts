export { type Decoder, type DecoderOptions, delimited, type FrameBounds } from './decoders.js';
export { type BlockOptions, readBlocks } from './file-blocks.js';
export { type FramesOptions, frames } from './frames.js';
export { type LengthFieldOptions, lengthField } from './length-field.js';
export { type LinesOptions, lines } from './lines.js';
export { type ReadAllOptions, readAll } from './read-all.js';
export { send } from './send.js';
export { type BlockConnection, connectBlocks } from './socket-blocks.js';
export type { ByteSource } from './source.js';
