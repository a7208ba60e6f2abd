def check(List weights) {
    assert weights.sum() == weights.max() * 2
}

check([1, 1])
println 'the first one holds'
check([1, 2, 4])
