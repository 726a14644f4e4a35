"""Independent solves, one to a core."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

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
    waiting, outcomes = deque(enumerate(tasks)), {}
    helpers: list[Future[None]] = []
    # Seven solves would leave one of two cores idle at the end, so the odd one joins the last pair.
    odd = len(tasks) % threads if len(tasks) > threads else 0

    def take_tasks() -> None:
        try:
            while (taken := _next_of(waiting)) is not None:
                index, task = taken
                if index == len(tasks) - odd - 1:
                    recruit(odd)
                outcomes[index] = work(task)
        finally:
            waiting.clear()

    def recruit(count: int) -> None:
        helpers.extend(_helpers(os.getpid()).submit(take_tasks) for _ in range(count))

    with blas().limit(limits=1):
        recruit(min(threads, len(tasks)) - 1)
        try:
            take_tasks()
        finally:
            # The list may grow while it is read.
            errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return [outcomes[index] for index in range(len(tasks))]


def _next_of(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
