"""The kernel decorator, and the named records that kernels work on."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic, register_jitable

Record: TypeAlias = Any
"""One element of a structured array: a kernel reads and writes its fields by name."""
Records: TypeAlias = Any
"""A structured array."""

# Without Numba's reference counts, threads share no counter and a call unboxes no memory handle.
# The price is that a kernel cannot allocate: its scratch values are fields of the records.
# "contract" only fuses a product with a sum: NaN and infinity keep their meaning.
JIT_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract"}}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` into the kernels that call it. From Python it stays an ordinary function."""
    return register_jitable(forceinline=True, **JIT_OPTIONS)(function)


@intrinsic
def claim(_: Any, flags: Any, index: Any) -> Any:
    """In compiled code, `claim(flags, index)` sets a flag atomically. Only the first caller gets True."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(flags)(context, builder, arguments[0]).data
        one = context.get_constant(flags.dtype, 1)
        before = builder.atomic_rmw("xchg", builder.gep(data, [arguments[1]]), one, "monotonic")
        return builder.icmp_unsigned("!=", before, one)

    return types.boolean(flags, types.int64), generate


def fields(*floats: str, **others: Any) -> list[tuple[str, Any]]:
    """Fields for a record's dtype: float64 ones by name, others as `name=dtype`."""
    return [(name, np.float64) for name in floats] + list(others.items())


def record(**values: Any) -> Record:
    """A record of constants. A value is a bool, int or float, an array of fixed size, or a record."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    dtype = np.dtype([(name, array.dtype, array.shape) for name, array in arrays.items()], align=True)
    packed = np.zeros(1, dtype)
    for name, array in arrays.items():
        packed[name] = array
    return packed.view(np.recarray)[0]


def columns(length: int, **values: Any) -> Records:
    """A structured array of `length` rows, from a number or a sequence per field."""
    table = np.zeros(length, np.dtype([(k, np.asarray(v).dtype) for k, v in values.items()], align=True))
    for name, value in values.items():
        table[name] = value
    return table
