/** `v8.serialize` and `v8.deserialize`, with more care for the memory of typed arrays. Subclasses would load node:v8 on every thread. */
import { DefaultDeserializer, DefaultSerializer } from 'node:v8';
import { failure, hasCode, messageOf } from '../errors.js';
import { copyOf } from '../memory/bulk.js';
import { detached, isDetached } from '../memory/region.js';
import { isView, withFixedLength } from '../memory/views.js';

// Node documents these hooks, but its types leave them out.
type Serializer = DefaultSerializer & { _writeHostObject(view: ArrayBufferView): void };
type Deserializer = DefaultDeserializer & { _readHostObject(): ArrayBufferView };

/** Node's own writes a view of memory that has shrunk as an empty one, and reads a view's length twice. */
function writeChecked(this: Serializer, view: ArrayBufferView): void {
  if (isView(view) && isDetached(view)) throw detached();
  (DefaultSerializer.prototype as Serializer)._writeHostObject.call(
    this,
    isView(view) ? withFixedLength(view) : view,
  );
}

/** Node's own leaves typed arrays as views of its input, or of its pool, and neither can be transferred alone. */
function readCopy(this: Deserializer): ArrayBufferView {
  const view = (DefaultDeserializer.prototype as Deserializer)._readHostObject.call(this);
  const bytes = copyOf(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
  if (Buffer.isBuffer(view)) return bytes;
  return new (view.constructor as new (memory: ArrayBufferLike) => ArrayBufferView)(bytes.buffer);
}

export function serialize(value: unknown): Buffer {
  try {
    const serializer = new DefaultSerializer() as Serializer;
    serializer._writeHostObject = writeChecked;
    serializer.writeHeader();
    serializer.writeValue(value);
    return serializer.releaseBuffer();
  } catch (cause) {
    // V8's error for a bare ArrayBuffer has no code.
    if (hasCode(cause, 'ERR_DETACHED') || messageOf(cause).includes('ArrayBuffer is detached'))
      throw detached();
    throw failure('ERR_BAD_DATA', `the value cannot be serialized: ${messageOf(cause)}`, { cause });
  }
}

export function deserialize(bytes: Buffer): unknown {
  try {
    const deserializer = new DefaultDeserializer(bytes) as Deserializer;
    deserializer._readHostObject = readCopy;
    deserializer.readHeader();
    return deserializer.readValue();
  } catch (cause) {
    const problem = `these ${bytes.length} bytes are not a serialized object (${messageOf(cause)})`;
    throw failure('ERR_BAD_DATA', `${problem}. Check the position.`, { cause });
  }
}
