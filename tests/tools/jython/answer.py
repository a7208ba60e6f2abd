import os, sys

with open('where.txt', 'w') as file:
    file.write(os.getcwd())
print 6 * 7
sys.exit(3)
