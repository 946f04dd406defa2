"""Progress of a long run: a live line on a terminal or in Jupyter, plain lines in a log."""

import sys
import time
from contextlib import suppress
from typing import Any

from .history import Step

_open: list["Progress"] = []


def remark(text: str) -> None:
    """Say what holds up the present stage, if any progress is shown."""
    for display in _open:
        display.remark(text)


class Progress:
    """A context manager that shows nothing unless `shown`, which should hold on one rank only."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._stage, self._line, self._start = shown, "", "", time.perf_counter()
        self._remarks: set[str] = set()
        self._live: Any = None
        self._notebook: Any = None

    def __enter__(self) -> "Progress":
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if self._shown and hasattr(shell, "kernel"):
            self._notebook = sys.modules["IPython"].display.display(
                {"text/plain": ""}, raw=True, display_id=True
            )
        elif self._shown and sys.stderr is not None and sys.stderr.isatty():
            from rich.console import Console

            self._live = Console(stderr=True).status("")
            self._live.start()
        _open.append(self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        _open.remove(self)
        if self._live is not None:
            self._live.stop()
        if self._notebook is not None:  # The line stays, and must not look as if the run went on.
            end = "Finished" if kind is None else "Interrupted" if kind is KeyboardInterrupt else "Failed"
            last = "" if kind is None else f", at: {self._line}"
            self._show(f"{end} after {time.perf_counter() - self._start:.1f} s{last}")

    def stage(self, name: str) -> None:
        self._stage = self._line = name
        self._show(name)

    def step(self, step: Step, _sigma: object = None) -> None:
        misfit = "" if step.misfit is None else f", misfit {step.misfit:.2f}"
        self._line = (
            f"{self._stage}: step {step.iteration}, change {step.change:.1e}{misfit}, {step.seconds:.1f} s"
        )
        self._show(self._line)

    def remark(self, text: str) -> None:
        """A live line shows it until the next step, or until it is empty. A log gets it once."""
        if self._live is not None or self._notebook is not None:
            self._show(f"{self._line} ({text})" if text else self._line)
        elif text and text not in self._remarks:
            self._remarks.add(text)
            self._show(text)

    def _show(self, text: str) -> None:
        if self._notebook is not None:
            self._notebook.update({"text/plain": text}, raw=True)
        elif self._live is not None:
            self._live.update(text)
        elif self._shown:
            with suppress(OSError):  # The run goes on if its log is closed or full.
                print(text, file=sys.stderr, flush=True)
