"""The short way for one small matrix must be indistinguishable from the general one."""

from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

from betheperm import permanent
from betheperm.numerics.permanents.dense.quick import quick_permanent
from definitions import complex_normal
from hard_matrices import AWKWARD


def general(a):
    return permanent(np.asarray(a)[None])[0]


def assert_same(value, expected):
    assert type(value) is type(expected)
    assert value.tobytes() == expected.tobytes()


@pytest.mark.parametrize("n", range(1, 21))
def test_same_bits_and_type_as_in_a_stack(n, random):
    stack = complex_normal(random, 2, n, n) + 1
    for matrices in (stack, stack.real, stack.real + 0j):
        assert_same(quick_permanent(matrices[0]), permanent(matrices)[0])


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_matrices_are_declined_or_the_same(kind, random):
    for n in (3, 7, 8, 11, 13, 15):
        a = AWKWARD[kind](random, n)
        assert_same(permanent(a), general(a))


@pytest.mark.parametrize("dtype", ["?", "i1", "u8", ">i4", "i8", "f2", "f4", ">f8", "c8", ">c16"])
@pytest.mark.parametrize("n", [3, 9, 13])
def test_any_dtype_and_layout(dtype, n, random):
    a = random.integers(1, 100, (2 * n, n)).astype(dtype)[::-2].T
    a.flags.writeable = False
    assert_same(quick_permanent(a), general(a))
    assert_same(quick_permanent(a.tolist()), general(a))
    assert_same(permanent(list(a)), general(a))


@pytest.mark.parametrize(
    "a",
    [
        [[2**53 + 1, 2**53], [-1, 1]],
        [[2**53 + 1, 0.5], [1, 1]],
        [[2**70, 1], [1, 1]],
        [[Fraction(1, 3)]],
        np.ones((2, 2), np.longdouble) if np.finfo(np.longdouble).nmant > 52 else None,
        np.ma.array([[1.0, 2], [3, 4]], mask=[[0, 1], [0, 0]]),
        np.ones((2, 2), "m8[s]"),
        [["1", "2"], ["3", "4"]],
        [[1, 2], [3]],
        [[1, None], [1, 1]],
        [],
        [1.0, 2.0],
        "matrix",
        np.ones((0, 0)),
        np.ones((2, 3)),
        np.ones((2, 2, 2)),
        np.ones((21, 21)),
    ],
)
def test_declines_what_it_cannot_take_unchanged(a):
    assert quick_permanent(a) is None


@pytest.mark.parametrize("n", [2, 9, 14])
@pytest.mark.parametrize("entry", [np.nan, np.inf, complex(1, np.nan), complex(1, -np.inf)])
def test_non_finite_entries_are_refused_and_leave_no_trace(n, entry, random):
    good = random.random((n, n)).astype(type(entry))
    expected, bad = permanent(good), good.copy()
    bad[n - 1, 0] = entry
    for form in (bad, bad.tolist()):
        with pytest.raises(ValueError, match="must be finite"):
            permanent(form)
    assert quick_permanent(good) == expected


@pytest.mark.parametrize("n", [3, 9, 14])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_value_out_of_range_is_left_to_the_general_path(n, scale, random):
    a = scale * (1 + random.random((n, n)))
    assert quick_permanent(a) is None
    assert quick_permanent(a.tolist()) is None


@pytest.mark.parametrize("setting", [{"threads": 0}, {"threads": True}, {"max_size": 40.0}])
def test_bad_settings_are_still_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        permanent(np.ones((2, 2)), **setting)


@pytest.mark.parametrize("n", [5, 10, 14])
def test_threads_do_not_share_arrays(n, random):
    stack = complex_normal(random, 1000, n, n)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(permanent, stack)), permanent(stack))
