"""Progress of a long run: a live line on a terminal or in Jupyter, plain lines in a log."""

import sys
from typing import Any

from .history import Step


class Progress:
    """A context manager that shows nothing unless `shown`, which should hold on one rank only."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._stage = shown, ""
        self._live: Any = None
        self._notebook: Any = None

    def __enter__(self) -> "Progress":
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        if self._shown and hasattr(shell, "kernel"):
            self._notebook = sys.modules["IPython"].display.display(
                {"text/plain": ""}, raw=True, display_id=True
            )
        elif self._shown and sys.stderr.isatty():
            from rich.console import Console

            self._live = Console(stderr=True).status("")
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.stop()

    def stage(self, name: str) -> None:
        self._stage = name
        self._show(name)

    def step(self, step: Step, _sigma: object = None) -> None:
        misfit = "" if step.misfit is None else f", misfit {step.misfit:.2f}"
        self._show(
            f"{self._stage}: step {step.iteration}, change {step.change:.1e}{misfit}, {step.seconds:.1f} s"
        )

    def _show(self, text: str) -> None:
        if self._notebook is not None:
            self._notebook.update({"text/plain": text}, raw=True)
        elif self._live is not None:
            self._live.update(text)
        elif self._shown:
            print(text, file=sys.stderr, flush=True)
