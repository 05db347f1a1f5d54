"""Notice the keys of a config that a simulator never reads."""

import dataclasses
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from bla_engine.errors import suggestion
from bla_engine.excitation.design import Excitation
from bla_engine.systems.base import COMMON_PARAMETERS
from bla_engine.systems.fingerprint import quoted_words


class KeyUse(NamedTuple):
    """How one call used its parameters."""

    unread: list[str]
    wanted: list[str]  # names that it looked for in vain, or that its code quotes


def _reads_one(method: Callable[..., Any]) -> Callable[..., Any]:
    def watched(self: "WatchedKeys", key: Any, *default: Any) -> Any:
        self.asked.add(key)
        return method(self, key, *default)

    return watched


def _reads_all(method: Callable[..., Any]) -> Callable[..., Any]:
    def watched(self: "WatchedKeys", *arguments: Any) -> Any:
        self.asked.update(self.given)
        return method(self, *arguments)

    return watched


class WatchedKeys(dict[str, Any]):
    """A dict that notes what is looked up. Whatever copies or goes through it reads every key."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        super().__init__(parameters)
        self.given = list(parameters)
        self.asked: set[Any] = set()

    __getitem__ = _reads_one(dict.__getitem__)
    __contains__ = _reads_one(dict.__contains__)
    get = _reads_one(dict.get)
    pop = _reads_one(dict.pop)
    setdefault = _reads_one(dict.setdefault)
    # With its own __iter__, Python no longer takes shortcuts for `**parameters` and dict(...).
    __iter__ = _reads_all(dict.__iter__)
    __or__ = _reads_all(dict.__or__)
    copy = _reads_all(dict.copy)
    items = _reads_all(dict.items)
    keys = _reads_all(dict.keys)
    values = _reads_all(dict.values)

    def use(self, function: Callable[..., Any]) -> KeyUse:
        """Say what `function` did not read. A key that it quotes may be read at other points."""
        unread = [key for key in self.given if key not in self.asked | COMMON_PARAMETERS.keys()]
        if not unread:
            return KeyUse([], [])
        known = {key for key in self.asked if isinstance(key, str)} | quoted_words(function)
        wanted = sorted(word for word in known if word.isidentifier())
        return KeyUse([key for key in unread if key not in known], wanted)


def unread_note(use: KeyUse, options: Collection[str]) -> str:
    """Name each unread key, with what may have been meant."""
    return " ".join(
        f"The simulator never reads {'the option ' * (key in options)}`{key}`."
        + _hint(key, use.wanted, key in options)
        for key in use.unread
    )


def _hint(key: str, wanted: Iterable[str], is_option: bool) -> str:
    if key in {field.name for field in dataclasses.fields(Excitation)}:
        return " It belongs under [excitation]."
    if key in ("method", "order", "dof"):
        return " It belongs under [estimator]."
    if key == "timeout":
        return " It belongs directly under [system]."
    return suggestion(key, [*wanted, *(() if is_option else (*COMMON_PARAMETERS, "seeds"))])
