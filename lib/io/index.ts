export { type FramesOptions, frames } from './frames.js';
export { type Decoder, type DecoderOptions, delimited, type FrameBounds } from './framing/decoders.js';
export { type LengthFieldOptions, lengthField } from './framing/length-field.js';
export { type ReadAllOptions, readAll } from './read-all.js';
export { send } from './sending/send.js';
export { type BlockOptions, type ReadBlocksOptions, readBlocks } from './sources/file-blocks.js';
export { type BlockConnection, connectBlocks } from './sources/socket-blocks.js';
export type { ByteSource } from './sources/source.js';
export { type LinesOptions, lines } from './text/lines.js';
