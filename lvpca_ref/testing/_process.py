"""Call a Python function in another process, so that a hang or a crash becomes a verdict."""

import faulthandler
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from typing import Any

from ._report import Unusable

# A fork can run any function, even one that holds a C pointer. Outside Linux, forking is
# unavailable or unsafe.
FORK = sys.platform == "linux"


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout <= 1e6):
        raise ValueError(f"timeout must be a positive number of seconds; got {timeout!r}.")
    if timeout is not None and not hasattr(os, "killpg") and not find_spec("psutil"):
        raise ImportError("On this system a timeout needs psutil. Run: pip install psutil")


def kill_group(pid: int) -> None:
    """End a process that leads its own group, with whatever it started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil  # Windows has no groups, so follow the process's descendants.

    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()


def _dumps(value: object) -> bytes:
    """With cloudpickle, which a light install lacks, local classes can be sent too."""
    return import_module("cloudpickle" if find_spec("cloudpickle") else "pickle").dumps(value)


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
        message = _dumps(argument)
        if self.process is None:
            self._start()
        self.log.write_bytes(b"")
        try:
            self.pipe.send_bytes(message)
            if self.pipe.poll(self.timeout):
                result = pickle.loads(self.pipe.recv_bytes())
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
        context, fn = _context(self.fn)
        self.pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(fn, theirs, self.pipe, self.log))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # About BLAS's idle threads.
            process.start()
        self.process = process
        theirs.close()
        try:
            failure = self.pipe.recv_bytes().decode()  # Starting does not count against the limit.
        except EOFError:
            failure = "it ended while starting"
        if failure:
            raise _not_sent(failure)


def _context(fn: Callable[[Any], Any]) -> tuple[Any, Callable[[Any], Any] | bytes]:
    """A way to start a process, and `fn` in a form that reaches it."""
    if FORK and hasattr(os, "fork"):
        return multiprocessing.get_context("fork"), fn
    try:
        pickled = _dumps(fn)
    except Exception as error:
        raise _not_sent(str(error)) from error
    if not find_spec("joblib"):
        return multiprocessing.get_context("spawn"), pickled
    # Unlike "spawn", loky does not run the user's script again.
    return import_module("joblib.externals.loky.backend").get_context("loky"), pickled


def _not_sent(why: str) -> ValueError:
    return ValueError(
        f"With a timeout, fn is pickled and sent to a new process, and that failed: {why}. Define "
        "fn at the top of a module, and load compiled libraries inside it. Or leave out timeout."
    )


def _serve(fn: Any, pipe: Any, parents_end: Any, log: Path) -> None:
    parents_end.close()
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)
    faulthandler.disable()
    if find_spec("threadpoolctl"):  # After a fork, OpenMP would wait for threads that are gone.
        import_module("threadpoolctl").threadpool_limits(1, user_api="openmp")
    try:
        fn = pickle.loads(fn) if isinstance(fn, bytes) else fn
    except Exception as error:
        pipe.send_bytes(repr(error).encode())
        return
    with log.open("a", buffering=1, encoding="utf-8") as output, suppress(EOFError):
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
        sys.stdout = sys.stderr = output
        pipe.send_bytes(b"")
        while True:
            pipe.send_bytes(_reply(fn, pickle.loads(pipe.recv_bytes())))


def _reply(fn: Callable[[Any], Any], argument: Any) -> bytes:
    try:
        result = fn(argument)
    except Unusable as verdict:
        result = verdict
    try:
        pickle.loads(reply := _dumps(result))
    except Exception:
        message = f"The answer must be an array of real numbers; got {type(result).__name__}."
        return _dumps(Unusable("type", message))
    return reply
