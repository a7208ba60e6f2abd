function word(number) {
  return (number * 7919 % 5003).toString(36);
}

function count(size) {
  var counts = {};
  for (var i = 0; i < size; i++) {
    var key = word(i);
    counts[key] = (counts[key] || 0) + key.length;
  }
  return Object.keys(counts).sort().slice(0, 5).map(key => key + "=" + counts[key]);
}

print(count(Number(arguments[0])));
