"""What a worker and its simulator's process send each other through pipes."""

import pickle
import struct
import traceback
from typing import IO, Any, NamedTuple

from bla_engine.errors import InputError
from bla_engine.systems.simulator.calls import Results, SimulatorError

# A message starts with a zero byte. Anything else is the text that faulthandler writes last.
_MARK = b"\0"
_SIZE = struct.Struct("<Q")


class Reply(NamedTuple):
    """The results of the first few calls that were asked for, or of all."""

    results: Results
    leaking: bool


class Raised(NamedTuple):
    """An exception, in a form that the worker can rebuild without importing the user's code."""

    plain: Exception | None  # the exception itself, if it is of a kind that the worker knows
    kind: str
    text: str
    file: str
    line: int

    @classmethod
    def of(cls, error: BaseException) -> "Raised":
        """Describe `error` and the place that raised it."""
        known = type(error).__module__ == "builtins" or type(error) in (InputError, SimulatorError)
        simple = all(type(argument) in (str, int, float) for argument in error.args)
        plain = error if known and simple and isinstance(error, Exception) else None
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return cls(plain, type(error).__name__, str(error), frame.filename, frame.lineno or 1)

    def error(self) -> Exception:
        """Return an exception of the same name and text, whose traceback ends at that place."""
        error = self.plain or type(self.kind, (Exception,), {})(self.text)
        return raised_at(error, self.file, self.line)


class EndedError(Exception):
    """The other process has ended. The argument is the text that it wrote last."""


def raised_at(error: Exception, file: str, line: int) -> Exception:
    """Give `error` a traceback that ends at a line of a file, as if it had been raised there."""
    code = compile("raise error", file, "exec").replace(co_firstlineno=line, co_name="<simulator>")
    try:
        exec(code, {"error": error})
    except Exception as located:
        return located
    return error


def send(pipe: IO[bytes], message: Any) -> None:
    """Write one message."""
    data = pickle.dumps(message, protocol=5)
    pipe.write(_MARK + _SIZE.pack(len(data)))
    pipe.write(data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Read one message, or raise `EndedError`."""
    if (mark := pipe.read(1)) != _MARK:
        raise EndedError((mark + pipe.read()).decode(errors="replace"))
    if len(header := pipe.read(_SIZE.size)) == _SIZE.size:
        (size,) = _SIZE.unpack(header)
        if len(data := pipe.read(size)) == size:
            return pickle.loads(data)
    raise EndedError("")
