import json
import os
import re
import sys

from java.util import TreeMap

ROUTES = re.findall(r"(\w+)>(\w+):(\d+)", "harbour>market:4 market>station:3 harbour>station:9")


def trips(place, length):
    yield place, length
    for origin, goal, step in ROUTES:
        if origin == place:
            for trip in trips(goal, length + int(step)):
                yield trip


shortest = TreeMap()
for place, length in sorted(trips("harbour", 0), reverse=True):
    shortest[place] = length
with open("shortest.json", "w") as target:
    json.dump(dict(shortest), target, sort_keys=True)
print shortest, sys.argv[1:], os.environ.get("FLAVOUR"), os.path.basename(os.getcwd())
print __debug__, sys.dont_write_bytecode, "shelves" in sys.modules
