module.exports = require('slabpool/piscina').task((payload) => payload);
