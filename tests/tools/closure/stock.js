/** Keeps count of items. */
class Stock {
  constructor() { this.counts = {}; }

  add(name, count = 1) { this.counts[name] = (this.counts[name] || 0) + count; }

  get total() { return Object.values(this.counts).reduce((sum, count) => sum + count, 0); }
}

async function restock(stock, source) {
  try {
    for (const {name, count} of await source()) stock.add(name, count);
  } catch (error) {
    console.error(`cannot restock: ${error}`);
  }
  return stock.total > 10 ? 'full' : 'low';
}

restock(new Stock(), () => Promise.resolve([{name: 'lamp', count: 3}])).then(console.log);
