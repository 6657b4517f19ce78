"""Array types, and the compiler for the loops that numpy cannot vectorise."""

from collections.abc import Callable, Iterable
from functools import cached_property, update_wrapper
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The names tell the reader; widths vary, and mypy cannot follow them through numpy or numba.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


_KERNELS: dict[str, "_Kernel"] = {}


class KernelUse(NamedTuple):
    """A kernel, and numba's types of the arguments that it was called with."""

    name: str
    signature: tuple


class _Kernel:
    """A stand-in for numba's dispatcher, in other kernels too, that imports numba on use.

    That saves half a second in each command that runs no kernel.
    """

    def __init__(self, function: Callable[..., Any], inline: str) -> None:
        update_wrapper(self, function)
        self._function = function
        self._inline = inline
        _KERNELS[f"{function.__module__}.{function.__qualname__}"] = self

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        options = {
            "error_model": "numpy",
            # Sums may be reordered, but NaN and infinity keep their meaning.
            "fastmath": {"reassoc", "contract", "nsz"},
            "inline": self._inline,
            # Otherwise a kernel calls one copy of another when it has just been compiled, and a
            # second copy when it comes from the cache. The two round differently.
            "forceinline": True,
            "nogil": True,  # so that threads can run kernels side by side
        }
        try:
            return numba.njit(cache=True, **options)(self._function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            return numba.njit(**options)(self._function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._dispatcher(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)


def compiled(function: _Function) -> _Function:
    """Compile `function` on first use, and cache the result on disk.

    The cache misses an edit to a kernel in another file: delete *.nbi and *.nbc after one.
    """
    return cast(_Function, _Kernel(function, "never"))


def inlined(function: _Function) -> _Function:
    """Compile a function into its callers, since a real call counts references to arrays."""
    return cast(_Function, _Kernel(function, "always"))


def start_compiler() -> None:
    """Make numba's first call, which takes half a second, once before the jobs are forked."""
    sum_rows(np.zeros((0, 1)), np.zeros(0, np.int32), 0)


def kernels_in_use() -> list[KernelUse]:
    """The kernels that this process has compiled, or loaded from the cache."""
    called = {name: kernel for name, kernel in _KERNELS.items() if "_dispatcher" in vars(kernel)}
    return [KernelUse(name, types) for name in called for types in called[name].signatures]


def load_kernels(uses: Iterable[KernelUse]) -> None:
    """Load the kernels that another process used, if their modules are imported here."""
    for name, signature in uses:
        if name in _KERNELS and signature not in _KERNELS[name].overloads:
            _KERNELS[name].compile(signature)


def stretched(values: np.ndarray, length: int) -> np.ndarray:
    """The values, repeated or thinned out evenly to that length."""
    return values[np.arange(length) * len(values) // length]


def offsets_of(sizes: ArrayLike) -> Ints:
    """Where consecutive pieces of these sizes start, followed by their total."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def sum_arrays(parts: Iterable[Floats]) -> Floats:
    """Add arrays as they come, into the first of them, so that only two are in memory."""
    remaining = iter(parts)
    total = next(remaining)
    for part in remaining:
        total += part
    return total


def same_but_for_rounding(first: Floats, second: Floats) -> bool:
    """Whether two arrays differ no more than Kaldi's binary and text forms of one do."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-4, atol=1e-6)


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The concatenation of `range(start, start + size)` over all pairs."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


@compiled
def add_rows(rows: Floats, groups: Ints, sums: Floats) -> None:
    """Add each row to the row of `sums` that `groups` names."""
    for i in range(len(rows)):
        for d in range(rows.shape[1]):
            sums[groups[i], d] += rows[i, d]


def sum_rows(rows: Floats, groups: Ints, num_groups: int) -> Floats:
    """Add up (rows, width) by group, in float64: (num_groups, width)."""
    sums = np.zeros((num_groups, rows.shape[1]))
    add_rows(rows, groups, sums)
    return sums


@compiled
def add_outer(groups: Ints, factors: Floats, rows: Floats, sums: Floats) -> None:
    """For each t and n, add factors[t, n] x rows[t] to sums[groups[t, n]]."""
    for t in range(len(rows)):
        for n in range(groups.shape[1]):
            group = groups[t, n]
            factor = factors[t, n]
            for d in range(rows.shape[1]):
                sums[group, d] += factor * rows[t, d]
