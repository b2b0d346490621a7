const { appendFileSync } = require('node:fs');

/** Adds a line of JSON for each test to a file, at once, so that a crash loses no result. */
module.exports = class {
  constructor(runner, { reporterOption }) {
    const record = (outcome) => (test, error) => {
      const result = { outcome, title: test.fullTitle(), detail: error?.stack };
      appendFileSync(reporterOption.output, `${JSON.stringify(result)}\n`);
    };
    runner.on('pass', record('passed')).on('fail', record('failed')).on('pending', record('skipped'));
  }
};
