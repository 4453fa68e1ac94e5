import numpy as np

from pcglib.experiments.memory import Memory, remembered, remembering
from pcglib.transforms import draft


def counting(calls):
    def total(values, *, scale=1):
        calls.append(scale)
        return scale * np.sum(values)

    return total


def test_a_step_is_shared_by_its_inputs_and_only_inside_one_block():
    calls, x = [], np.ones(10_000)
    total = counting(calls)
    with remembering():
        assert [remembered(total, each) for each in (x, x.copy())] == [10_000] * 2 and len(calls) == 1
        x[1] += 1
        assert (remembered(total, x), remembered(total, x, scale=2)) == (10_001, 20_002)
    with remembering():
        remembered(total, x)
    remembered(total, x)
    assert len(calls) == 5


def test_a_caller_may_modify_what_it_gets():
    memory = Memory()

    def zeros(size):
        return np.zeros(size)

    for _ in range(3):
        result = memory(zeros, 2)
        assert result.tolist() == [0, 0]
        result += 1


def test_the_result_used_longest_ago_is_dropped():
    calls, memory = [], Memory(2)
    total = counting(calls)
    for scale in (1, 2, 1, 3, 1, 2):
        memory(total, [1], scale=scale)
    assert calls == [1, 2, 3, 2]


def test_an_argument_that_cannot_be_compared_is_never_answered_from_memory():
    memory, values = Memory(), {"a": 1}

    def first(mapping):
        return mapping["a"]

    assert memory(first, values) == 1
    values["a"] = 2
    assert memory(first, values) == 2


def test_a_draft_is_not_kept():
    memory = Memory()
    with draft.drafting():
        assert memory(draft.trials_to_run, 100, 10**6) == draft.TRIALS
    assert memory(draft.trials_to_run, 100, 10**6) == 100
