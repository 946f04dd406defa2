import sys
from types import SimpleNamespace

import pytest

from mreit_fenicsx.progress import Progress, remark


def test_a_log_gets_a_remark_once_and_a_quiet_run_never(capsys):
    for shown in (True, False):
        with Progress(shown) as display:
            display.stage("meshing")
            for text in ("compiling", "", "compiling", ""):
                remark(text)
    remark("after the run")
    assert capsys.readouterr().err == "meshing\ncompiling\n"


def test_a_notebook_is_told_that_the_run_was_interrupted(monkeypatch):
    lines = []
    handle = SimpleNamespace(update=lambda data, raw: lines.append(data["text/plain"]))
    display = SimpleNamespace(display=lambda *_, **__: handle)
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None), display=display)
    monkeypatch.setitem(sys.modules, "IPython", shell)

    def run():
        with Progress(True) as progress:
            progress.stage("fit")
            remark("compiling")
            remark("")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run()
    assert lines[:3] == ["fit", "fit (compiling)", "fit"]
    assert lines[3].startswith("Interrupted after")
