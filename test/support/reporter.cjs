const { appendFileSync } = require('node:fs');
const { reporters } = require('mocha');

/** The spec reporter, which also adds its counts to the file that `TEST_COUNTS` names. */
module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    runner.once('end', () => {
      if (process.env.TEST_COUNTS)
        appendFileSync(process.env.TEST_COUNTS, `${this.stats.passes} ${this.stats.failures}\n`);
    });
  }
};
