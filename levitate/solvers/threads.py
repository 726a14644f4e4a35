"""Independent solves, one to a core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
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


def in_parallel(work: Callable[[Task], Outcome], tasks: Sequence[Task], threads: int) -> list[Outcome]:
    """Map `work` over `tasks`. BLAS is held at one thread, as the products are too small for more."""
    with blas().limit(limits=1):
        if threads == 1 or len(tasks) < 2:
            return [work(task) for task in tasks]
        # Seven solves would leave one of two cores idle at the end, so the odd one joins the last pair.
        odd = len(tasks) % threads if len(tasks) > threads else 0
        pool, extra = ThreadPoolExecutor(threads), ThreadPoolExecutor(max(odd, 1))
        try:
            futures = [pool.submit(work, task) for task in tasks[: len(tasks) - odd]]
            wait(futures[:-threads])
            futures += [extra.submit(work, task) for task in tasks[len(futures) :]]
            return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)
            extra.shutdown(cancel_futures=True)
