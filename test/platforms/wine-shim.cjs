// Wine 8 lacks the socket option TCP_KEEPALIVE, so a connection that asks for it fails, as all of fetch's do.
require('node:net').Socket.prototype.setKeepAlive = function () {
  return this;
};
