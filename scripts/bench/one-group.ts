/** Runs one group, and sends its rows to main.ts. */
import { GROUPS } from './groups.js';
import { useEverything } from './warm-up.js';

useEverything();
for await (const row of GROUPS[process.argv[2]]()) await new Promise((sent) => process.send?.(row, sent));
process.disconnect();
