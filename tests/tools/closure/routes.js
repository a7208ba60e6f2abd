function distances(edges, start) {
  const best = new Map();
  let open = [[start, 0]];
  while (open.length > 0) {
    open.sort((a, b) => b[1] - a[1]);
    const [place, length] = open.pop();
    if (best.has(place)) continue;
    best.set(place, length);
    open = [...open, ...edges.filter(edge => edge.from === place).map(edge => [edge.to, length + edge.length])];
  }
  return best;
}

console.log(distances([{from: 'harbour', to: 'market', length: 4}, {from: 'market', to: 'station', length: 3}], 'harbour'));
