"""How kernels are compiled and cached."""

import contextlib
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys
from numba.extending import overload

from plant import compiling

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# No option may assume that numbers are finite: the safety checks rely on NaN failing a comparison.
# No kernel allocates, so none needs to count references to its arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "fastmath": {"contract"}, "_nrt": False}
_INNER_OPTIONS: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
_FOR_KERNELS = re.compile(rb"from plant\.(jit|records) import|import numba|IntEnum")
_versions: dict[tuple[Callable[..., Any], Any], Callable[..., Any]] = {}


def inner(function: Function) -> Function:
    """A kernel that only other kernels call."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def interpreted(function: Function) -> Function:
    """A kernel as plain Python, which also takes arrays in place of numbers."""
    return cast(Function, getattr(function, "py_func", function))


def kernel(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk wherever some folder can be written."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        compiled._cache = _NoCache()
    return cast(Function, compiled)


def bound(
    compiled: Callable[..., Result], *arguments: Any, later: tuple[Any, ...] = ()
) -> Callable[..., Result]:
    """A kernel with its first arguments given. The rest must have the types of `later`; nothing checks that.

    An ordinary call spends many microseconds on each record, for numpy to spell out its fields.
    """
    if not hasattr(compiled, "compile"):  # Under NUMBA_DISABLE_JIT.
        return partial(compiled, *arguments)
    entry = cast(Any, compiled).compile(tuple(numba.typeof(each) for each in (*arguments, *later)))
    return partial(
        entry,
        *(np.frombuffer(each.data, np.uint8) if isinstance(each, np.void) else each for each in arguments),
    )


def generic(declaration: Function) -> Function:
    """An inner kernel with one `version` for each layout of the record that is its first argument."""

    def chosen(record: Any, *arguments: Any) -> Any:
        return _versions[chosen, numba.typeof(record)](record, *arguments)

    overload(chosen, strict=False, jit_options=cast(Any, _INNER_OPTIONS))(
        lambda record, *arguments: _forwarding(inner(_versions[chosen, record]))
    )
    return cast(Function, chosen)


def version(of: Callable[..., Any], dtype: np.dtype[np.void]) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        _versions[of, numba.from_dtype(dtype)] = function
        return function

    return register


def _forwarding(target: Callable[..., Any]) -> Callable[..., Any]:
    return lambda record, *arguments: target(record, *arguments)


@cache
def _stamp(folder: Path) -> int:
    """Of every source in a folder that holds a kernel, or declares what kernels read."""
    texts = (source.read_bytes() for source in sorted(folder.rglob("*.py")))
    return zlib.crc32(b"".join(text for text in texts if _FOR_KERNELS.search(text)))


class _CheckedFiles(caching.IndexDataCacheFile):
    """Damaged machine code may crash the process or compute nonsense, so it must never be loaded."""

    def _save_data(self, name: str, data: Any) -> None:
        dumped = self._dump(data)
        super()._save_data(name, (zlib.crc32(dumped), dumped))

    def _load_data(self, name: str) -> Any:
        checksum, dumped = super()._load_data(name)
        return pickle.loads(dumped) if zlib.crc32(dumped) == checksum else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


class _NoCache(caching.NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        compiling.tell(compiling.EVERY_TIME)


class _Cache(caching.FunctionCache):
    """numba's own does not notice a change to a callee in another file, and fails on a damaged file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        packages = {"plant", function.__module__.partition(".")[0]}
        stamp = sorted(_stamp(Path(sys.modules[name].__file__ or "").parent) for name in packages)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own would first import all that it needs to compile, SciPy included.
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:
            loaded = None
        if loaded is None:
            compiling.tell(compiling.ONCE)
        return loaded

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)
