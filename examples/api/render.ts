/** Stands for a database and a template: about 4 KB for each path under /items/. */
export async function render(url: string): Promise<string | undefined> {
  if (!url.startsWith('/items/')) return undefined;
  const rows = Array.from({ length: 56 }, (_, row) => ({
    url,
    row,
    title: `row ${row} of ${url}`,
    inStock: row > 9,
  }));
  return JSON.stringify(rows);
}
