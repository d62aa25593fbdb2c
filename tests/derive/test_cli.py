import csv
import html
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

FIG7 = str(ROOT / "examples/rattana2014_fig7.toml")


def table(text):
    return list(csv.DictReader(text.splitlines()))


def test_the_main_job(netderive, tmp_path):
    summary = netderive("run", FIG7, "--out", "out")
    assert "follows the simulation" in summary
    assert "2,500 runs on 50 random networks" in summary
    pairwise, ebcm, simulated = (
        table((tmp_path / f"out/{name}.csv").read_text()) for name in ("pairwise", "ebcm", "simulation")
    )
    for a, b, c in zip(pairwise, ebcm, simulated, strict=True):
        assert float(a["I"]) == pytest.approx(float(b["I"]), abs=1e-6)
        assert float(a["I"]) == pytest.approx(float(c["I"]), abs=0.01)
    netderive("run", FIG7, "--out", "out", "--runs", 50)  # our own files may be replaced
    (tmp_path / "out/pairwise.csv").write_text("mine")
    assert "did not write it" in netderive("run", FIG7, "--out", "out", "--runs", 60, code=2)
    assert (tmp_path / "out/pairwise.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("les_miserables", "overshoots.*the gap comes from.*triangles"),
        ("adaptive_sis", "endemic state.*follows the simulation"),
        ("spatial_sis", "No equations take this model.*its estimate.*No equations apply"),
    ],
)
def test_run_says_whether_to_trust_the_equations(netderive, name, words):
    netderive("new", "m.toml", "--example", name)
    runs = 2500 if name == "les_miserables" else 100  # its gap is near the limit, so few runs would leave it to chance
    assert re.search(words, netderive("run", "m.toml", "--runs", runs), re.DOTALL)


def test_data_on_standard_output(netderive):
    assert list(table(netderive("solve", FIG7))[0]) == ["t", "S", "I", "R"]
    assert list(table(netderive("simulate", FIG7, "--runs", 10))[0]) == ["t", "S", "I", "R", "S_se", "I_se", "R_se"]
    assert json.loads(netderive("network", FIG7, "--json", "--plot", "n.png"))["edges"] == 2500
    assert "[S_k S_k' I_q]" in netderive("equations", FIG7, "--unclosed")
    numbers = json.loads(netderive("analyse", FIG7, "--json", "--target", "R0=2"))
    for tau, R0 in ((numbers["critical"]["tau"], 1), (numbers["target"]["tau"], 2)):
        assert json.loads(netderive("analyse", FIG7, "--json", "--set", f"tau={tau}"))["R0"] == pytest.approx(R0)


def test_verify_exits_1_on_a_refuted_claim(netderive):
    assert {claim["status"] for claim in json.loads(netderive("verify", FIG7, "--json"))["claims"]} == {
        "proved",
        "checked",
    }
    netderive("new", "m.toml")
    assert "refuted: pairwise = EBCM" in netderive("verify", "m.toml", "--closure", "poisson", code=1)


def test_run_is_loud_about_a_refuted_claim(netderive, tmp_path):
    netderive("new", "m.toml")
    lines = netderive("run", "m.toml", "--closure", "poisson", "--runs", 10, code=1).splitlines()
    assert any(line.startswith("REFUTED") for line in lines[:3]) and lines[-1].startswith("REFUTED")
    assert "can be trusted" not in "".join(lines)
    report = (tmp_path / "m-results/report.html").read_text()
    assert report.index("<b>Refuted.</b>") < report.index('class="answer"')


@pytest.mark.parametrize("weights", ["none", "random", "fixed", "degree"])
@pytest.mark.parametrize("process", ["sis", "sir", "seir", "sirs"])
def test_every_new_file_solves(netderive, process, weights):
    netderive("new", "m.toml", "--process", process, "--weights", weights)
    assert max(float(row["I"]) for row in table(netderive("solve", "m.toml"))) > 0.05
    assert "exists already" in netderive("new", "m.toml", code=2)


def test_compare_sweep_and_bifurcate(netderive, tmp_path):
    ranked = table(netderive("compare", FIG7, "--csv", "--runs", 500))
    assert [row["method"] for row in ranked[:2]] == ["ebcm", "pairwise (eames)"]
    rows = table(netderive("sweep", FIG7, "--vary", "tau=1:4:4", "--vary", "gamma=1,2", "--plot", "s.svg"))
    assert float(rows[0]["R0"]) == pytest.approx(float(rows[3]["R0"]))  # only tau/gamma counts
    points = table(netderive("bifurcate", ROOT / "examples/bistable_sis.toml", "--vary", "tau=0.1:3"))
    assert {"threshold", "fold"} <= {row["point"] for row in points}
    assert {path.name for path in tmp_path.glob("*.??g")} == {
        "rattana2014_fig7-compare.png",
        "s.svg",
        "bistable_sis-bifurcation.png",
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "none.toml"], "cannot read the file"),
        (["solve", FIG7, "--method", "ebmc"], "did you mean 'ebcm'"),
        (
            ["solve", FIG7, "--closure", "weight-split"],
            "does not take several degrees; these do: eames",
        ),
        (["solve", FIG7, "--set", "tua=3"], "did you mean 'tau'"),
        (["solve", FIG7, "--set", "tau=-3"], "not negative"),
        (["simulate", FIG7, "--runs", "3", "--networks", "5"], "at least one run on each network"),
        (["sweep", FIG7, "--vary", "tau=1:2:1e12"], "above the limit"),
        (["bifurcate", FIG7, "--vary", "tau=1:2"], "endemic states"),
    ],
)
def test_bad_input_exits_2(netderive, arguments, message):
    assert message in netderive(*arguments, code=2)


def test_help_loads_nothing_heavy():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "derive", "--help"], capture_output=True, text=True, check=True
    )
    assert "bifurcate" in trace.stdout
    assert not re.search(r"\| +(sympy|numpy|numba|matplotlib)$", trace.stderr, re.MULTILINE)


AWKWARD = """# </pre><script>document.title = "broken"</script> 50% & \\input{x}
[process]
transitions = ["Süß + I_1 -> I_1 + I_1 : β_x_y*(1 + a_/2)", "I_1 -> R__ : lambda"]
stages = { I_1 = 2 }
[network]
degrees = { 3 = 0.5, 8 = 0.5 }
[weights]
kind = "random"
values = [1, 2]
probabilities = [0.5, 0.5]
[parameters]
β_x_y = 0.5
a_ = 0.1
lambda = 1
[initial]
I_1 = 0.05
"""


def needs(program):
    # CI installs both programs, so there their absence is a failure.
    return pytest.mark.skipif(not shutil.which(program) and not os.environ.get("CI"), reason=f"needs {program}")


@needs("pdflatex")
@pytest.mark.parametrize("name", ["awkward", "rattana2014_fig7", "rattana2013_fig5", "lockdown_seir", "adaptive_sis"])
def test_latex_compiles_and_fits_the_page(netderive, tmp_path, name):
    from derive import load
    from derive.methods import METHODS
    from derive.printing import document

    (tmp_path / "m.toml").write_text(AWKWARD if name == "awkward" else netderive("new", "--example", name))
    parts, model = [netderive("analyse", "m.toml", "--latex")], load("m.toml")
    for method in METHODS:
        try:
            parts.append(model.equations(method).latex())
        except ValueError:
            continue
    (tmp_path / "all.tex").write_text(document("\n\n".join(parts)))
    log = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], capture_output=True, text=True)
    assert log.returncode == 0, log.stdout
    assert not re.findall(r"Overfull \\hbox.*", log.stdout)


@needs("chromium")
def test_the_report_in_a_browser(netderive, tmp_path):
    (tmp_path / "m.toml").write_text(AWKWARD)
    netderive("run", "m.toml", "--runs", 50)
    report = (tmp_path / "m-results/report.html").read_text()
    assert not re.search(r"<script|(src|href)=\"(?!data:)", report)
    # The page's policy would stop a probe inside it. A frame is also narrower than the browser lets a window be.
    probe = """<script>onload = () => { const [desk, phone] = [...document.querySelectorAll("iframe")];
        const all = (name, frame = desk) => [...frame.contentDocument.querySelectorAll(name)];
        const folded = all("body")[0].innerText;
        const wide = [desk, phone].map(frame => { all("details", frame).forEach(e => e.open = true);
            return all("html", frame)[0].scrollWidth > all("html", frame)[0].clientWidth });
        document.body.textContent = JSON.stringify({title: desk.contentDocument.title, states: all("svg rect").length,
        images: all("img").map(e => e.naturalWidth),
        stacked: all("mfrac").map(e => [...e.children].map(part => part.getBoundingClientRect()))
            .every(([above, below]) => above.height > 0 && above.bottom <= below.top),
        fractions: all("mfrac").length, wide, folded, text: all("body")[0].innerText}) }</script>"""
    frames = (f'<iframe width="{width}" height="800" srcdoc="{html.escape(report)}"></iframe>' for width in (1100, 340))
    (tmp_path / "probed.html").write_text(f'<meta charset="utf-8">{probe}{"".join(frames)}')
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update --disable-sync"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "probed.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1])
    assert (seen["title"], seen["states"], seen["stacked"], seen["wide"]) == ("m", 3, True, [False, False])
    assert min(seen["images"]) > 500
    assert seen["fractions"] > 5
    assert re.match(r"m\s+(By|At) t = 20, .* people", seen["folded"])
    assert "number of people fixed" in seen["text"] and "number of people fixed" not in seen["folded"]
    for words in ("proved", "The equations", "--seed 0", "sympy", "document.title"):
        assert words in seen["text"]
