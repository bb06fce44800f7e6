"""How a piece of work travels to a worker, and its result back.

Both are bytes, and a piece runs by being unpickled. So an executor need not pickle lambdas, a thread shares nothing
with its caller, and a Dask scheduler needs no srn.

A piece names `_work` by its module and name, and that compares the versions before anything else is unpickled. So the
path of this module, and the name and arguments of `_work`, must stay as they are. A worker whose srn lacks them fails
to unpickle the piece, and the pool then names the version to install.
"""

from __future__ import annotations

import pickle
import platform
import sys
import threading
from collections.abc import Callable
from typing import Any

from srn.errors import UsageError
from srn.runtime.version import __version__

VERSION = f"srn {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"

run = pickle.loads  # what a worker calls on a packed piece, to get its packed result
_importing = threading.Lock()  # threads that import the same modules at once can find them half made
_latest = threading.local()  # the function that a thread was last sent, packed and unpacked


def pack_function(function: Callable[[Any], Any], token: bytes) -> bytes:
    """The function as bytes. Workers reuse their copy of it only under the same token, which is that of one pool."""
    return _dumps((token, function))


def pack_piece(function: bytes, argument: Any) -> bytes:
    """Bytes whose unpickling calls the packed function on the argument."""
    return pickle.dumps(_Piece(function, _dumps(argument)))


def unpack_result(packed: bytes) -> Any:
    """What the piece returned. If it raised, the same is raised here."""
    result, failure = pickle.loads(packed)
    if failure is not None:
        raise failure
    return result


class _Piece:
    def __init__(self, function: bytes, argument: bytes) -> None:
        self._parts = VERSION, function, argument

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, self._parts


def _work(version: str, function: bytes, argument: bytes) -> bytes:
    """Runs a piece on a worker. Gives the packed pair of its result and its exception, of which one is None."""
    try:
        if version != VERSION:
            raise UsageError(f"a worker on {platform.node()} has {VERSION}. Install {version} on every worker.")
        if getattr(_latest, "packed", None) != function:
            _token, _latest.function = _loads(function)
            _latest.packed = function
        return _dumps((_latest.function(_loads(argument)), None))
    except Exception as failure:
        return _dumps((None, failure))


def _dumps(thing: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except (pickle.PicklingError, TypeError) as failure:
        raise UsageError(
            f"the model cannot be sent to a worker: {failure}. Keep such objects out of its Python functions, "
            "or pass jobs=1 and no scheduler."
        ) from None


def _loads(packed: bytes) -> Any:
    try:
        with _importing:
            return pickle.loads(packed)
    except (ImportError, AttributeError) as failure:
        raise UsageError(
            f"a worker on {platform.node()} cannot load a Python function of the model: {failure}. Install its "
            "module there, or call cloudpickle.register_pickle_by_value on the module."
        ) from None
