"""The option that sends a simulation to a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from ..model.support.errors import InputError
from ..reports.analyses.options import Option
from .parsing import Text


@dataclass(frozen=True)
class Workers:
    """Where lives are simulated."""

    scheduler: Annotated[
        Text, Option("--scheduler", "Simulate on this Dask scheduler's workers.", "ADDRESS")
    ] = None

    @contextmanager
    def executor(self) -> Iterator[Executor | None]:
        """The workers of the scheduler, if there is one."""
        if self.scheduler is None:
            yield None
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In the project's folder, run: pip install '.[dask]'"
            ) from None
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self.scheduler!r} ({error}). Give the address "
                "that `dask scheduler` printed."
            ) from None
        # Dask's tracebacks would bury the one message that names the cause of a failure.
        before = logging.root.manager.disable
        logging.disable(logging.ERROR)
        try:
            with client:
                yield client.get_executor(pure=False)
        finally:
            logging.disable(before)
