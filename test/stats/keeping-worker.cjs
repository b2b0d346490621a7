const { task } = require('slabpool/piscina');

exports.slices = task(function slices(body) {
  body.slice();
});
exports.acquires = task(function acquires(body) {
  body.acquire();
});
exports.echoes = task((body) => body.duplicate());
