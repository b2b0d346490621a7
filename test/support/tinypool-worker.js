import { IoBuffer } from 'slabpool';

const forgotten = [];

export default (handle) => {
  const request = IoBuffer.receive(handle);
  forgotten.push(request);
  return request.allocator.allocate(32).putBytes(request).putString(' pong').flip().transfer();
};
