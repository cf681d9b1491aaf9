"""Many independent tasks, in this process or on joblib's workers, with the same results either way."""

import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from numbers import Integral
from typing import TypeVar

from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import OptionError

Task = TypeVar("Task")
Result = TypeVar("Result")
Advance = Callable[[int], None]


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    sizes: Sequence[int] | None = None,
) -> list[Result]:
    """Return `function(task)` for each task, in order.

    `n_jobs` is a number of workers, or -1 for all cores. None is this process alone, unless a joblib
    `parallel_config` is active, which then decides. Each task runs on one BLAS thread: workers don't
    oversubscribe the cores, and sums are taken in the same order wherever a task runs.

    A progress bar, on which a task counts for its entry in `sizes`, goes to standard error. With
    `progress=None` it is shown only in a terminal or a notebook.
    """
    check_run_options(n_jobs, progress)
    sizes = [1] * len(tasks) if sizes is None else sizes
    results = []
    with progress_bar(progress, description, sum(sizes)) as advance:
        for result, size in zip(_results(function, tasks, n_jobs), sizes, strict=True):
            results.append(result)
            advance(size)
    return results


def check_run_options(n_jobs: object, progress: object) -> None:
    """Refuse a bad `n_jobs` or `progress`, for callers with work to do before `run_tasks`."""
    workers = int(n_jobs) if isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool) else 0
    if n_jobs is not None and workers < 1 and workers != -1:
        raise OptionError(f"n_jobs= must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    if not isinstance(progress, bool | None):
        raise OptionError(f"progress= must be True, False or None, not {progress!r}.")


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with blas_threads():
        return function(task)


def _results(
    function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> Iterator[Result]:
    # No parallel_config can be active if nobody has imported joblib.
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return (_on_one_thread(function, task) for task in tasks)
    from joblib import Parallel, delayed
    from joblib.parallel import LokyBackend, get_active_backend

    backend = get_active_backend()[0]
    streams = backend.supports_return_generator
    workers = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    with _interrupts_held() if streams and isinstance(backend, LokyBackend) else nullcontext():
        results: Iterator[Result] = iter(workers(delayed(_on_one_thread)(function, task) for task in tasks))
    return results


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold Ctrl-C back while workers are launched. They inherit that, so it reaches only this process.

    This process then stops them. Otherwise each one that is still importing would print a traceback.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    # Starting the tracker, which the first worker would do, lets the signal through again.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def progress_bar(progress: bool | None, description: str, total: int) -> AbstractContextManager[Advance]:
    notebook = "ipykernel" in sys.modules
    if progress is None:
        progress = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not progress:
        return nullcontext(lambda size: None)
    # In a notebook rich redraws only with ipywidgets installed; a carriage return always does.
    return _counter(description, total) if notebook else _rich_bar(description, total)


@contextmanager
def _rich_bar(description: str, total: int) -> Iterator[Advance]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        line = bar.add_task(description, total=total)
        yield lambda size: bar.advance(line, size)


@contextmanager
def _counter(description: str, total: int) -> Iterator[Advance]:
    done = 0

    def advance(size: int) -> None:
        nonlocal done
        done += size
        print(f"\r{description} {done}/{total}", end="", file=sys.stderr, flush=True)

    advance(0)
    try:
        yield advance
    finally:
        print(file=sys.stderr)
