"""Call a Python function in another process, so that a hang or a crash becomes a verdict."""

import faulthandler
import multiprocessing
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from ._report import Unusable

# A fork can run any function, even one that holds a C pointer. Outside Linux, forking is
# unavailable or unsafe.
FORK = sys.platform == "linux"


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout <= 1e6):
        raise ValueError(f"timeout must be a positive number of seconds; got {timeout!r}.")


def kill_group(pid: int) -> None:
    """End a process that leads its own group, with whatever it started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def timed_out(timeout: float, output: str) -> Unusable:
    return Unusable("timeout", f"It was stopped after {timeout:g} s.{quoted(output)}")


def crashed(status: int, output: str) -> Unusable:
    how = f"ended with status {status}"
    if status < 0:
        how = f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return Unusable("crash", f"It {how}.{quoted(output)}")


def last_output(path: Path) -> str:
    """The end of a log, which may be huge, as text that is safe to print."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2000, 0))
        text = file.read(2000).decode(errors="replace")
    return "".join(char for char in text if char.isprintable() or char in "\n\t")


def quoted(output: str) -> str:
    lines = [line.rstrip() for line in output.splitlines() if line.strip()][-8:]
    return "\n  | ".join([" It printed:", *lines]) if lines else ""


@contextmanager
def time_limited(fn: Callable[[Any], Any], timeout: float | None) -> Iterator[Callable[[Any], Any]]:
    """`fn`, but raising `Unusable` if it hangs or crashes. With no `timeout` it runs as it is."""
    check_timeout(timeout)
    if timeout is None:
        yield fn
        return
    with tempfile.TemporaryDirectory() as folder:
        worker = _Worker(fn, float(timeout), Path(folder) / "output")
        try:
            yield worker.call
        finally:
            worker.stop()


class _Worker:
    """One process serves all calls, so that code is compiled once. It restarts if it dies."""

    def __init__(self, fn: Callable[[Any], Any], timeout: float, log: Path) -> None:
        self.fn, self.timeout, self.log = fn, timeout, log
        self.process: Any = None

    def call(self, argument: Any) -> Any:
        message = cloudpickle.dumps(argument)
        if self.process is None:
            self._start()
        self.log.write_bytes(b"")
        try:
            self.pipe.send_bytes(message)
            if self.pipe.poll(self.timeout):
                result = cloudpickle.loads(self.pipe.recv_bytes())
                if isinstance(result, Unusable):
                    raise result
                return result
        except (EOFError, ConnectionError):
            self.process.join(self.timeout)
        status = self.process.exitcode
        self.stop()
        output = last_output(self.log)
        raise timed_out(self.timeout, output) if status is None else crashed(status, output)

    def stop(self) -> None:
        if self.process is not None:
            kill_group(self.process.pid)
            self.process.terminate()
            self.process.join()
            self.pipe.close()
            self.process = None

    def _start(self) -> None:
        from joblib.externals.loky.backend import get_context

        context: Any = multiprocessing.get_context("fork") if FORK else get_context("loky")
        self.pipe, theirs = context.Pipe()
        arguments = self.fn, theirs, self.pipe, self.log
        process = context.Process(target=_serve, args=arguments)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # About BLAS's idle threads.
            process.start()
        self.process = process
        theirs.close()
        self.pipe.recv_bytes()  # Starting up does not count against the limit.


def _serve(fn: Callable[[Any], Any], pipe: Any, parents_end: Any, log: Path) -> None:
    parents_end.close()
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    faulthandler.disable()
    # After a fork, OpenMP would wait for threads that no longer exist.
    threadpool_limits(1, user_api="openmp")
    with log.open("a", buffering=1, encoding="utf-8") as output, suppress(EOFError):
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
        sys.stdout = sys.stderr = output
        pipe.send_bytes(b"")
        while True:
            pipe.send_bytes(_reply(fn, cloudpickle.loads(pipe.recv_bytes())))


def _reply(fn: Callable[[Any], Any], argument: Any) -> bytes:
    try:
        result = fn(argument)
    except Unusable as verdict:
        result = verdict
    try:
        cloudpickle.loads(reply := cloudpickle.dumps(result))
    except Exception:
        message = f"The answer must be an array of real numbers; got {type(result).__name__}."
        return cloudpickle.dumps(Unusable("type", message))
    return reply
