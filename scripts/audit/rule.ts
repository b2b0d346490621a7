export function check(isKept: boolean, rule: string): void {
  if (!isKept) throw new Error(rule);
}

export const nameOfRecord = (record: number): string => `record ${record}`;
export const nameOfChunk = (chunk: number): string => `chunk ${chunk}`;
