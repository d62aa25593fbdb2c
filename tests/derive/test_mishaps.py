"""What goes wrong around a model ends in a message, or does no harm."""

import hashlib
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pytest

import derive
from derive.cli import study
from runtime.output.files import manifest, write_file

MODEL = """[process]
transitions = ["S + {0} -> {0} + {0} : {1}", "{0} -> R : 1"]
[network]
file = "links.csv"
[parameters]
{1} = 2
[initial]
{0} = 0.25
"""
LINKS = b"source,target\na,b\nb,c\nc,d\n"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL.format("I", "tau"))
    (tmp_path / "links.csv").write_bytes(LINKS)
    return tmp_path


def shell(line, folder):
    return subprocess.run(f"{sys.executable} {line}", shell=True, cwd=folder, capture_output=True, text=True)


def test_writers_in_one_folder_keep_each_other_s_records(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: write_file(tmp_path / f"{number}.csv", str(number)), range(80)))
    assert len(manifest(tmp_path)) == 80


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(netderive, folder, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")  # root may write anywhere, whatever the mode

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(derive.Model, "simulate", lambda *_, **__: pytest.fail("it began the work"))
    assert "cannot write in out: Permission denied" in netderive("run", "m.toml", "--out", "out", code=2)
    assert "cannot write" in netderive("sweep", "m.toml", "--vary", "tau=1,2", "-o", "s.csv", code=2)


def test_the_report_holds_what_was_loaded(netderive, folder, monkeypatch):
    def edit_then_study(*arguments, original=study.study, **options):
        (folder / "m.toml").write_text("edited meanwhile")
        (folder / "links.csv").write_text("x,y")
        return original(*arguments, **options)

    monkeypatch.setattr(study, "study", edit_then_study)
    netderive("run", "m.toml", "--runs", 10, "--set", "tau=3")
    report = (folder / "m-results/report.html").read_text()
    assert "tau = 2" in report
    assert f"links.csv has the SHA-256 {hashlib.sha256(LINKS).hexdigest()}" in report


@pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently")
@pytest.mark.parametrize(("state", "rate"), [("²", "³"), ("ไข้", "गति")])
def test_names_in_any_script(netderive, folder, state, rate):
    name = os.fsdecode(b"caf\xe9.toml") if sys.platform == "linux" else "m.toml"
    (folder / name).write_text(MODEL.format(state, rate), encoding="utf-8")
    assert f"S->{state}" in netderive("solve", name, "--flows")
    assert "attack rate" in netderive("run", name, "--runs", 10)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize(("redirection", "words"), [(">/dev/full", "No space left"), (">&-", "closed")])
def test_output_that_cannot_be_written(folder, redirection, words):
    done = shell(f"-m derive new {redirection}", folder)
    assert (done.returncode, words in done.stderr, len(done.stderr.splitlines())) == (1, True, 1)


def test_a_file_that_shadows_the_runtime(folder):
    (folder / "runtime.py").write_text("")
    assert "runtime.py shadows netderive's package" in shell("-c 'from derive import Model'", folder).stderr
    assert shell("-m derive new", folder).stderr.startswith("error: ")


def test_the_unforeseen(folder, monkeypatch, capsys):
    from derive.cli import main

    monkeypatch.setattr(derive.Model, "solve", lambda *_, **__: {}["slip"])
    for flags, has_traceback in (([], False), (["--debug"], True)):
        monkeypatch.setattr(sys, "argv", ["netderive", "solve", str(folder / "m.toml"), *flags])
        with pytest.raises(SystemExit, match="^1$"):
            main()
        complaint = capsys.readouterr().err
        assert ("KeyError: 'slip'" in complaint, "Traceback" in complaint) == (True, has_traceback)
