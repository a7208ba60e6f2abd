def line(name, amount):
    return "%-10s%4d" % (name.title(), amount)
