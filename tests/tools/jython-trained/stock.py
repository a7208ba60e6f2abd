import csv
import sys

import shelves

with open(sys.argv[1]) as source:
    items = [(row["name"], int(row["amount"])) for row in csv.DictReader(source)]
for item in sorted(items):
    print shelves.line(*item)
print "Mean", sum(amount for _, amount in items) / len(items)
