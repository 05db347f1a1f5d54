"""A hash of what a Python callable computes, the same in every process.

It covers the callable's defaults, closure and attributes, the globals it uses, and the user's
own modules that it imports. Installed libraries count by name, and data files not at all.
"""

import ast
import dis
import functools
import hashlib
import importlib.util
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_OUR_PACKAGES = ("bla_engine", "sweeps")
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_CLASS_BOOKKEEPING = {"__module__", "__doc__", "__dict__", "__weakref__", "_abc_impl"}
_CLASS_BOOKKEEPING |= {"__slotnames__", "__annotations__", "__firstlineno__"}
_CLASS_BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "__static_attributes__"}


class Fingerprint(NamedTuple):
    code: str  # of everything; from source where there is any, to hold between Python versions
    imported: str  # of the part that a worker takes from its own modules, not from a pickle
    loaded: str  # of their bytecode: differs where a module was imported before it was edited


def fingerprint(target: Any, module: str | None) -> Fingerprint:
    """Hash `target`, and the source of `module` even if that is an installed one."""
    walk = _Walk(module)
    walk.add_module(module)
    walk.add(target)
    walk.in_module = True
    walk.write(sorted(walk.sources.items()))
    return Fingerprint(*(part.hexdigest()[:32] for part in (walk.code, walk.imported, walk.loaded)))


def quoted_words(target: Any) -> set[str]:
    """Return the strings in the code and constants that `target` can reach."""
    walk = _Walk(None)
    walk.add(target)
    return walk.words


def module_file(name: str | None) -> Path | None:
    """Return the file that `name` is imported from. A running script has none."""
    if not name or name in ("__main__", "__mp_main__"):
        return None
    try:
        origin = getattr(sys.modules.get(name), "__file__", None)
        origin = origin or getattr(importlib.util.find_spec(name), "origin", None)
    except (ImportError, ValueError, AttributeError):
        return None
    return Path(origin).resolve() if origin and Path(origin).is_file() else None


@functools.cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return [Path(folder).resolve() for folder in folders]


def is_library(name: str | None) -> bool:
    """Say whether the module `name` is installed, rather than the user's own."""
    package = (name or "").partition(".")[0]
    file = module_file(package)
    if file is None:
        return package in sys.stdlib_module_names
    installed = "site-packages" in file.parts or any(map(file.is_relative_to, _library_folders()))
    return installed or package in _OUR_PACKAGES


class _Walk:
    def __init__(self, own_module: str | None) -> None:
        self.code, self.imported, self.loaded = (hashlib.sha256() for _ in range(3))
        self.in_module = False
        self.sources: dict[str, str] = {}
        self.words: set[str] = set()
        self._own_module = own_module if module_file(own_module) else None
        self._open: list[int] = []
        self._definitions: set[Any] = set()

    def write(self, *parts: object) -> None:
        self.code.update(repr(parts).encode())
        if self.in_module:
            self.imported.update(repr(parts).encode())

    def add(self, value: Any) -> None:
        if id(value) in self._open:
            self.write("cycle", self._open.index(id(value)))
            return
        self._open.append(id(value))
        self._add(value)
        self._open.pop()

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self.write(value)
            self.words.update(_strings(value))
        elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            self.write(value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest())
        elif type(value) in (list, tuple):
            self.write(len(value))
            for item in value:
                self.add(item)
        elif type(value) is dict:
            self.add(list(value.items()))
        elif isinstance(value, set | frozenset):
            self.write(sorted(fingerprint(item, None).code for item in value))
        elif isinstance(value, ModuleType):
            self.write(value.__name__)
            self.add_module(value.__name__)
        elif isinstance(value, FunctionType | type):
            self._add_definition(value)
        elif isinstance(value, property):
            self.add(value.fget)
        elif isinstance(value, functools.cached_property):
            self.add(value.func)
        elif inspect.ismethod(value):
            self.add([value.__func__, value.__self__])
        elif "__wrapped__" in dir(value):  # numba's dispatchers, caches, static methods
            self.add(value.__wrapped__)
        else:
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # locks, open files and the like hold no numbers
            recipe = type(value).__name__
        if not isinstance(recipe, str):
            recipe = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        self.add(recipe)

    def _add_definition(self, value: FunctionType | type) -> None:
        module = value.__module__
        self.write(value.__name__)
        if value in self._definitions:
            return
        self._definitions.add(value)
        if module != self._own_module and is_library(module):
            self.write(module.partition(".")[0])
            self.add(_closure(value) if isinstance(value, FunctionType) else None)
            return
        self.add_module(module)
        if isinstance(value, FunctionType):
            # The source does not say which of a module's lambdas or inner functions this is.
            has_source = module in self.sources and "<" not in value.__qualname__
            outer, self.in_module = self.in_module, self.in_module or has_source
            self._add_function(value, has_source)
            self.in_module = outer
        else:
            members = sorted(vars(value).keys() - _CLASS_BOOKKEEPING)
            # Generated methods, such as a dataclass's __repr__, vary with Python's version.
            used = [n for n in members if not n.startswith("__") or n in ("__call__", "__init__")]
            self.add([value.__bases__, {name: vars(value)[name] for name in used}])

    def _add_function(self, function: FunctionType, has_source: bool) -> None:
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        listing = repr([(step.opname, _operand(step.argval)) for step in steps]).encode()
        for step in steps:
            self.words.update(_strings(step.argval) if step.opname == "LOAD_CONST" else ())
        if has_source:
            self.loaded.update(listing)
        else:
            self.write(listing)
        self.add([function.__defaults__, function.__kwdefaults__, _closure(function)])

        def operands(operation: str) -> set[str]:
            return {step.argval for step in steps if step.opname == operation}

        for name in sorted(operands("IMPORT_NAME")):
            self.add_module(name)
        for name in sorted(operands("LOAD_GLOBAL") - operands("STORE_GLOBAL")):
            value = function.__globals__.get(name)
            # A module's source says how its containers start; later they may serve as caches.
            if not (has_source and isinstance(value, list | dict | set)):
                self.add(value)

    def add_module(self, name: str | None) -> None:
        if not name or name in self.sources or (name != self._own_module and is_library(name)):
            return
        file = module_file(name)
        if file is None:
            return
        content = file.read_bytes()
        try:
            tree = ast.parse(content)
        except (SyntaxError, ValueError):  # a compiled extension
            self.sources[name] = hashlib.sha256(content).hexdigest()
            return
        self.sources[name] = ast.unparse(tree)  # so comments and layout do not count
        package = name if file.stem == "__init__" else name.rpartition(".")[0]
        for imported in _imports(tree, package):
            self.add_module(imported)


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".")[: package.count(".") + 2 - node.level] * (node.level > 0)
            origin = ".".join(filter(None, [*parents, node.module]))
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def _closure(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # not bound yet
            values.append(None)
    return values


def _strings(constant: Any) -> list[str]:
    items = constant if isinstance(constant, tuple | frozenset) else [constant]
    return [item for item in items if isinstance(item, str)]


def _nested(code: CodeType) -> Iterable[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _operand(value: Any) -> Any:
    """Drop what differs between processes: addresses, and the order of a set."""
    if isinstance(value, CodeType):
        return value.co_name
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value
