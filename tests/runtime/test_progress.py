import sys

import pytest

import geofield as gf
from geofield._runtime import progress

SIMULATOR = gf.simulator(gf.Spherical(length=5), gf.Grid((200, 200)), workers=1)


@pytest.fixture
def _all_work_is_long(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)


@pytest.mark.usefixtures("_all_work_is_long")
@pytest.mark.parametrize("work", [SIMULATOR.sample, lambda n: gf.summarize(SIMULATOR, n)])
@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_bar_shows_only_in_a_terminal(work, is_terminal, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    work(30)
    assert ("/30" in capsys.readouterr().err) == is_terminal


@pytest.mark.usefixtures("_all_work_is_long")
def test_work_goes_on_without_tqdm(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert len(SIMULATOR.sample(30)) == 30
    assert capsys.readouterr().err == ""
