Number.metaClass.getDozen = { -> delegate * 12 }
Comparable.metaClass.atMost = { limit -> delegate > limit ? limit : delegate }
List.metaClass.second = { -> delegate[1] }
Object.metaClass.boxed = { -> "[$delegate]" }
Integer.metaClass.static.answer = { -> 42 }
StringBuilder.metaClass.constructor = { Boolean flag -> new StringBuilder(flag ? 'yes' : 'no') }

println([2.dozen, 0.5.dozen, 9.atMost(5), 'z'.atMost('m'), [1, 2].second(), (4..6).second()])
println(['a'.boxed(), 1.boxed(), [:].boxed(), Integer.answer(), new StringBuilder(Boolean.TRUE)])
