require('./suite.js')(
  { test, expect },
  { ...require('slabpool'), ...require('slabpool/piscina'), ...require('slabpool/testing') },
);
