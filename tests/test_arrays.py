import numba

from kaldi_ext import arrays


def double(x):
    return 2 * x


def test_a_kernel_that_is_not_yet_compiled_is_inlined_into_another():
    inlined, called = arrays.inlined(double), arrays.compiled(double)
    assert numba.njit(lambda x: inlined(x) + called(x))(3) == 12
    assert not inlined.signatures
    assert called.signatures
