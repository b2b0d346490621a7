require('./suite.js')(
  { test, expect, timers: jest },
  { ...require('slabpool'), ...require('slabpool/piscina'), ...require('slabpool/testing') },
);
