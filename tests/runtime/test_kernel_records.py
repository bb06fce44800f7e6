"""Kernels that take records, run plain, compiled and with bounds checks, and the key of the compiled library."""

from __future__ import annotations

import ctypes
from typing import NamedTuple

import numba
import numpy as np
import pytest

from srn.runtime import files, machine
from srn.runtime.native import build, definition, jit, library, sources
from srn.runtime.native.kernel import F64, I64, Entries, Entry, Kernel, Labels, helper, kernel, policy, record
from srn.runtime.native.primitives import call


class Rows(NamedTuple):
    size: int
    start: I64
    label: Labels


class Matrix(NamedTuple):
    rows: Rows
    values: F64
    scale: float


class Code(NamedTuple):
    first: Entry
    others: Entries
    memory: F64


@helper
def _row_sum(matrix: Matrix, row: int) -> float:
    total = 0.0
    for arc in range(matrix.rows.start[row], matrix.rows.start[row + 1]):
        total += matrix.values[matrix.rows.label[arc]]
    return total * matrix.scale


@kernel
def row_sums(offset: float, matrix: Matrix, result: F64) -> int:
    for row in range(matrix.rows.size):
        result[row] = offset + _row_sum(matrix, row)
    return matrix.rows.size


@kernel
def call_both(code: Code, argument: float) -> None:
    code.memory[0] = call(code.first, code.memory, code.memory, code.memory, argument)
    code.memory[1] = call(code.others[0], code.memory, code.memory, code.memory, argument)


def a_matrix(labels=np.int32):
    return Matrix(Rows(2, np.array([0, 2, 3]), np.array([0, 1, 1], labels)), np.array([1.0, 4.0]), 0.5)


@pytest.fixture(scope="module")
def machine_code():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "cores", lambda: 1)
        return jit.Code(build.object_code([__name__]))


@pytest.fixture
def form(path, machine_code, monkeypatch):
    """Runs a test plain and compiled, with the kernels of this file in place of the library."""
    monkeypatch.setattr(library, "load", lambda part: machine_code)
    return path


@pytest.mark.parametrize("labels", [np.uint8, np.int32])
def test_nested_records_reach_a_helper(form, labels):
    result = np.zeros(2)
    assert row_sums(10.0, a_matrix(labels), result) == 2
    assert result.tolist() == [12.5, 12.0]


def test_a_record_holds_entries(form):
    functions = [lambda *given: given[-1] + 1, lambda *given: given[-1] * 3]
    code = Code(functions[0], functions[1:], np.zeros(2))
    if form == "compiled":
        signature = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 3, ctypes.c_double)
        callbacks = [signature(function) for function in functions]
        addresses = [ctypes.cast(callback, ctypes.c_void_p).value for callback in callbacks]
        code = Code(addresses[0], np.array(addresses[1:]), code.memory)
    call_both(code, 2.0)
    assert code.memory.tolist() == [3.0, 6.0]


def test_the_bounds_of_a_field_are_checked(monkeypatch):
    @kernel
    def element(matrix: Matrix, at: int) -> float:
        return matrix.values[at]

    for labels in ("I32", "U8"):
        del definition.DEFINED[f"{__name__}.element.{labels}"]
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    monkeypatch.setattr(policy, "forced", "compiled")
    try:
        assert element(a_matrix(), 1) == 4.0
        with pytest.raises(IndexError):
            element(a_matrix(), 2)
    finally:
        monkeypatch.undo()
        numba.config.reload_config()


def test_wrong_arguments_are_refused():
    with pytest.raises(TypeError, match="given a tuple in place of a Matrix"):
        row_sums(0.0, tuple(a_matrix()), np.zeros(2))
    with pytest.raises(TypeError, match="contiguous array of int32"):
        row_sums(0.0, a_matrix(np.int64), np.zeros(2))


def test_an_unknown_type_is_refused():
    def takes(text: str) -> None: ...

    with pytest.raises(TypeError, match="neither a kernel type nor a record"):
        Kernel(takes, lengthy=False)


def test_a_record_of_another_module_needs_its_mark(monkeypatch):
    def takes(rows: Rows) -> None: ...

    monkeypatch.setattr(definition, "DEFINED", {})
    monkeypatch.setattr(definition, "RECORDS", set())
    monkeypatch.setattr("srn.runtime.native.kernel.RECORDS", definition.RECORDS)
    monkeypatch.setattr(Rows, "__module__", "srn.runtime.native.kernel")
    with pytest.raises(TypeError, match="needs `@record`"):
        Kernel(takes, lengthy=False)
    record(Rows)
    assert Kernel(takes, lengthy=False).types == ["int", "I64", "I32"]


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An empty folder that the library takes for the package."""
    monkeypatch.setattr(files, "PACKAGE", tmp_path / "srn")
    monkeypatch.setattr(sources, "find", sources.find.__wrapped__)
    monkeypatch.setenv("SRN_CACHE_DIR", str(tmp_path / "cache"))
    (files.PACKAGE / "a/b/c").mkdir(parents=True)
    return files.PACKAGE


def test_kernels_are_found_at_any_depth(package):
    for name in ("top", "a/one", "a/b/c/three"):
        (package / f"{name}.py").write_text("\n@kernel\ndef f(): ...")
    (package / "a/without.py").write_text("def f(): ...")
    assert set(sources.find()[1]) == {"srn.top", "srn.a.one", "srn.a.b.c.three"}


def test_a_changed_record_changes_the_key_of_the_cache(package):
    keys = set()
    for fields in ("a: int\n    b: int", "b: int\n    a: int"):
        (package / "a/layout.py").write_text(f"\n@record\nclass Pair(NamedTuple):\n    {fields}\n")
        keys.add(library._stem(library.SOLVER))
    assert len(keys) == 2


@pytest.mark.parametrize(
    ("imports", "name"), [("from srn.a.near import STEP as S", "S"), ("from srn.a import near", "near.STEP")]
)
def test_the_key_follows_the_constants_that_kernels_read(package, imports, name):
    (package / "top.py").write_text(
        f"{imports}\nfrom srn.other import X\nTWICE = 2 * {name}\n@kernel\ndef f(): return TWICE\ndef g(): return X"
    )
    (package / "a/near.py").write_text("from srn.a.b.far import BASE\nSTEP, MORE = BASE + 1, 0")

    def key(base, other):
        (package / "a/b/far.py").write_text(f"BASE = {base}")
        (package / "other.py").write_text(f"X = {other}")
        return library._stem(library.SOLVER)

    assert key(1, 1) == key(1, 22) != key(2, 22)


def test_the_package_is_searched_again_only_when_it_changes(package, monkeypatch):
    (package / "top.py").write_text("\n@kernel\ndef f(): ...")
    (package / "later.py").write_text("")
    first = sources.find()
    with monkeypatch.context() as patch:
        patch.delattr(sources, "_search")
        assert sources.find() == first
    (package / "later.py").write_text("\n@kernel\ndef g(): ...")
    assert sources.find()[1] == ["srn.later", "srn.top"]


def test_an_entry_of_another_processor_or_system_does_not_count_as_cached(package, monkeypatch):
    files.write_cache(library._name(library.SOLVER), b"code")
    assert library.is_cached.__wrapped__()
    for owner, name, value in [(jit, "processor", lambda: ("other", "")), (library.sys, "platform", "other")]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            assert not library.is_cached.__wrapped__()
