/**
 * Snapshots as V8's sampling heap profile, which is a tree of calls with bytes at its nodes:
 *
 *   (root) --> allocator --> outermost frame --> … --> the frame that allocated
 *                  '--> (kept by a cache) --> outermost frame --> …
 */
import { quote } from '../errors.js';
import { entryOf } from '../stats/reporting/entry-of.js';
import type { Snapshot } from '../stats/reporting/snapshot.js';
import { frameOf } from './frames.js';

/** Far more than a stack has. It bounds the depth of the tree, whatever the file. */
const MAX_FRAMES = 100;

interface CallFrame {
  functionName: string;
  scriptId: string;
  url: string;
  /** From 0, or −1 if it is unknown. */
  lineNumber: number;
  columnNumber: number;
}

interface ProfileNode {
  id: number;
  callFrame: CallFrame;
  selfSize: number;
  children: ProfileNode[];
}

interface HeapProfile {
  head: ProfileNode;
  samples: Array<{ size: number; nodeId: number; ordinal: number }>;
}

export function profileOf(snapshots: Snapshot[]): HeapProfile {
  const head: ProfileNode = { id: 1, callFrame: label('(root)'), selfSize: 0, children: [] };
  const nodes = new Map<string, ProfileNode>();
  const childOf = (parent: ProfileNode, callFrame: CallFrame): ProfileNode =>
    entryOf(nodes, `${parent.id} ${JSON.stringify(callFrame)}`, () => {
      const node = { id: nodes.size + 2, callFrame, selfSize: 0, children: [] };
      parent.children.push(node);
      return node;
    });
  const scriptIds = new Map<string, string>();
  const samples: HeapProfile['samples'] = [];
  for (const { name, leaks } of snapshots) {
    for (const { bytes, estimatedBytes: size = bytes, stack, cached } of leaks) {
      if (size === 0) continue;
      const node = [
        label(`allocator ${quote(name)}`),
        ...(cached ? [label('(kept by a cache)')] : []),
        ...(stack
          ?.split('\n', MAX_FRAMES)
          .map((line) => parseFrame(line, scriptIds))
          .reverse() ?? [label('(no stack)')]),
      ].reduce(childOf, head);
      node.selfSize += size;
      samples.push({ size, nodeId: node.id, ordinal: samples.length + 1 });
    }
  }
  return { head, samples };
}

function label(functionName: string): CallFrame {
  return { functionName, scriptId: '0', url: '', lineNumber: -1, columnNumber: -1 };
}

function parseFrame(line: string, scriptIds: Map<string, string>): CallFrame {
  const { name, script, ...place } = frameOf(line);
  if (script === undefined) return label(name);
  // DevTools tells frames apart by their script's id, and not by its URL.
  return {
    functionName: name,
    scriptId: entryOf(scriptIds, script, () => `${scriptIds.size + 1}`),
    ...place,
  };
}
