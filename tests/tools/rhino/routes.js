const routes = [["harbour", "market", 4], ["market", "station", 3], ["harbour", "station", 9]];
function* trips(place, length) {
  yield [place, length];
  for (let [from, to, step] of routes) if (from === place) yield* trips(to, length + step);
}
const shortest = new java.util.TreeMap();
for (let [place, length] of trips("harbour", 0)) {
  if (!shortest.containsKey(place) || length < shortest.get(place)) shortest.put(place, length);
}
const writer = new java.io.FileWriter("shortest.txt");
writer.write(String(shortest));
writer.close();
print(shortest, typeof items, typeof [].total);
