"""Running tasks in order, on joblib, with a progress bar."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 1.5
# A worker that waited for tasks of its own could wait for ever, as all others may too.
_IN_WORKER = ContextVar("in_worker", default=False)


class _Task:
    """A call that travels whole.

    joblib's Dask backend scatters every large argument that it can refer to weakly, and
    scattered data is lost when its worker dies. With slots alone, this is not.
    """

    __slots__ = ("arguments", "function")

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def run(self) -> Any:
        token = _IN_WORKER.set(True)
        try:
            return self.function(*self.arguments)
        finally:
            _IN_WORKER.reset(token)


def _run_pickled(task: bytes) -> Any:
    return pickle.loads(task).run()


def _on_joblib(tasks: Iterable[_Task], n_jobs: int) -> Iterable[Any]:
    """The tasks' results in order; one by one, if the backend can give them so."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    # Under a backend that the caller chose, joblib takes its workers from there.
    settings = {"n_jobs": None if n_jobs == 1 else n_jobs, "batch_size": 1}
    backend, _ = get_active_backend()
    if getattr(backend, "supports_return_generator", False):
        parallel = Parallel(return_as="generator", **settings)
        return parallel(delayed(_Task.run)(task) for task in tasks)
    import cloudpickle

    # multiprocessing's own pickler refuses modules and lambdas, which formulas use.
    return Parallel(**settings)(delayed(_run_pickled)(cloudpickle.dumps(task)) for task in tasks)


def run_tasks(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    sizes: Sequence[int],
    n_jobs: int,
    progress: bool | None,
    unit: str,
) -> list[Any]:
    """Call `function` on each task. `sizes` are the units of work in each."""
    results: Iterable[Any] = (function(*task) for task in tasks)
    if not _IN_WORKER.get() and (n_jobs != 1 or _backend_chosen()):
        results = _on_joblib((_Task(function, task) for task in tasks), n_jobs)
    done = []
    with progress_bar(sum(sizes), progress, unit) as advance:
        for result, size in zip(results, sizes):
            done.append(result)
            advance(size)
    return done


@contextmanager
def progress_bar(
    total: int | None, progress: bool | None, unit: str
) -> Iterator[Callable[[int], Any]]:
    """A function that advances a bar by so many units.

    By default the bar shows only on a terminal or in a notebook, once the work is slow.
    """
    notebook = "ipykernel" in sys.modules
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if progress else _PATIENCE) as bar:
        yield bar.update


def _backend_chosen() -> bool:
    """Whether a `joblib.parallel_config` block asks for more than one worker."""
    if "joblib" not in sys.modules:
        return False
    from joblib import effective_n_jobs

    return effective_n_jobs(None) > 1
