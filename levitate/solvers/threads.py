"""Independent solves, one to a core."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Generic, TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count() -> int:
    """The cores this process may use, or OMP_NUM_THREADS where that is set lower."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(limit)) if limit.isdigit() and int(limit) > 0 else cores


@cache
def blas() -> ThreadpoolController:
    """The BLAS libraries of NumPy and of the compiled kernels."""
    import scipy.linalg  # noqa: F401  (loads the library that numba calls)

    return ThreadpoolController().select(user_api="blas")


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Threads that are kept, as starting one takes as long as a small solve. A fork needs its own."""
    return ThreadPoolExecutor(2 * (os.cpu_count() or 1), "levitate")


def in_parallel(work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int) -> list[Outcome]:
    """Map `work` over `tasks`. BLAS is held at one thread, as the products are too small for more."""
    job = _Job(work, tasks, threads)
    with blas().limit(limits=1):
        job.recruit(min(threads, len(tasks)) - 1)
        try:
            job.take_tasks()
        finally:
            # The list may grow while it is read.
            errors = [helper.exception() for helper in job.helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return [job.outcomes[index] for index in range(len(tasks))]


class _Job(Generic[Task, Outcome]):
    """A queue of tasks, which the calling thread and its helpers empty. A failure drops the rest."""

    def __init__(self, work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int) -> None:
        self.outcomes: dict[int, Outcome] = {}
        self.helpers: list[Future[None]] = []
        self._work, self._waiting = work, deque(enumerate(tasks))
        # Seven solves would leave one of two cores idle at the end, so the odd one joins the last pair.
        self._odd = len(tasks) % threads if len(tasks) > threads else 0
        self._last_even = len(tasks) - self._odd - 1

    def recruit(self, count: int) -> None:
        self.helpers.extend(_helpers(os.getpid()).submit(self.take_tasks) for _ in range(count))

    def take_tasks(self) -> None:
        try:
            while True:
                try:
                    index, task = self._waiting.popleft()
                except IndexError:
                    return
                if index == self._last_even:
                    self.recruit(self._odd)
                self.outcomes[index] = self._work(task)
        finally:
            self._waiting.clear()
