export {
  type Decoder,
  type DecoderOptions,
  delimited,
  type FrameBounds,
  type LengthFieldOptions,
  lengthField,
  lines,
} from './decoders.js';
export { type BlockOptions, readBlocks } from './file-blocks.js';
export { frames } from './frames.js';
export { send } from './send.js';
export { type BlockConnection, connectBlocks } from './socket-blocks.js';
export type { ByteSource } from './source.js';
