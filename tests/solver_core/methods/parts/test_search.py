from math import nan

from solver_core.methods.parts.search import backtrack


def test_it_takes_the_longest_accepted_length():
    assert backtrack(lambda t: 10 * t, lambda trial, _: trial < 1, beta=0.25, length=0.5) == (0.3125, 0.03125)


def test_it_tries_the_shortest_length_and_no_shorter_one():
    tried = []
    assert backtrack(lambda t: tried.append(t) or nan, lambda trial, _: trial < 1, shortest=0.25) is None
    assert tried == [1, 0.5, 0.25]
