var items = JSON.parse(readFile(arguments[0]));
Array.prototype.total = function () {
  return this.reduce((sum, item) => sum + item.amount, 0);
};
items.forEach(item => print(item.name.replace(/^./, first => first.toUpperCase()).padEnd(10) + item.amount));
print(`Total ${items.total()}`);
