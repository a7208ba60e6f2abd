File.write('where.txt', Dir.pwd)
puts $stdin.read.upcase
exit 3
