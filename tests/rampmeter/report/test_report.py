"""The report's page, figures and tables."""

import base64
import shutil
import subprocess
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lxml import etree, html
from typer.testing import CliRunner

from controller.errors import InputError
from networks.files.text import write_atomically
from networks.scenarios.scenario import Scenario
from rampmeter.analysis.comparison import Comparison
from rampmeter.cli.app import app
from rampmeter.report import page, study_figures
from rampmeter.report.examples import Focus, choose_examples
from rampmeter.report.latex import escape, to_latex
from rampmeter.report.tables import build_tables
from rampmeter.report.units import SYSTEMS, read_clock
from rampmeter.runs import measures
from rampmeter.runs.measures import Measure
from rampmeter.runs.run import run_scenario
from rampmeter.runs.settings import RunSettings
from tests.conftest import changed
from tests.rampmeter.report.stand_ins import DAY, examples_of, study, with_series_file

SCRIPT, FORMULA, TEX = "<script>x</script>", "=1+1 $^$", r"[_a] \input{b} & 5% #~"


@pytest.fixture
def build(monkeypatch, tmp_path):
    def build(stored, **options):
        monkeypatch.setattr(page, "read_results", lambda folder: stored)
        return html.fromstring(page.build_report(tmp_path, **options).page.read_text("utf-8"))

    return build


def texts(path):
    return list(etree.parse(path).getroot().itertext("{*}text"))


def test_report_rebuilds_a_run_cut_short_from_its_files(small_path, tmp_path):
    out, runner = tmp_path / "résultats 1", CliRunner()
    options = ["--controller", "none", "--end", "30", "--fault", "dead=0.2", "--out", str(out)]
    ran = runner.invoke(app, ["run", str(small_path), *options])
    assert "Warning: Vehicles that did not arrive" in ran.stdout, ran.exception
    first = (out / "report.html").read_bytes()
    for name in ("figures", "tables", "sumo"):
        shutil.rmtree(out / name)
    small_path.unlink()
    again = runner.invoke(app, ["report", str(out)])
    assert again.stdout == ran.stdout
    assert (out / "report.html").read_bytes() == first
    assert b"version: eclipse-sumo" in first
    assert b"Detectors: clean, but with dead = 0.2." in first
    pdf = (out / "figures/meters.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


def test_nine_controllers_with_a_failure_give_one_self_contained_page(real, build, tmp_path):
    tree = build(study(real, ["none", *"abcdefgh"], failing=[("b", 1)]))
    assert [p.get("class") for p in tree.iterfind("body/p")][1:3] == ["verdict", "flag"]
    assert tree.find_class("verdict")[0].text.startswith("Mean delay was lowest with h")
    sources = tree.xpath("//@src | //@srcset | //@href")
    assert len(sources) == 2 * 7
    for source in sources:
        assert (
            etree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))) is not None
        )
    summary = pd.read_csv(tmp_path / "tables/summary.csv", index_col="controller")
    assert summary.loc["b", ["runs", "failed_runs", "tts_veh_h"]].tolist() == pytest.approx([2, 1, 50.45])
    assert "2 of 3" in (tmp_path / "tables/summary.tex").read_text("utf-8")
    assert "b (1 failed)" in texts(tmp_path / "figures/differences.svg")
    assert set(texts(tmp_path / "figures/speeds_1.svg")) >= {"none", *"abcdefgh"}
    assert len(pd.read_csv(tmp_path / "tables/all_pairs.csv")) == 36
    rivals = pd.read_csv(tmp_path / "tables/against_best_other.csv", index_col="controller")
    assert rivals.against.to_dict() == dict.fromkeys(["none", *"abcdefg"], "h") | {"h": "g"}
    # The differences are -1.01, -1.02 and -1.03, and t(1 - 0.025 / 36, 2) is 26.80.
    assert rivals.tts_veh_h_high["h"] == pytest.approx(-1.02 + 26.80 * 0.01 / np.sqrt(3), abs=1e-3)


def test_names_stay_text_everywhere(real, build, tmp_path):
    scenario, run = real[0], deepcopy(real[1])
    run.ramps[0]["ramp"] = run.layout["on_ramps"][0]["name"] = FORMULA
    run.layout["links"][0]["road"] = "東名\x0b$x$"
    scenario = changed(scenario, name=SCRIPT, description=SCRIPT)
    stored = study((scenario, run), [SCRIPT, "_a$b$", TEX], values=[FORMULA, "$^$"])
    for row in [*stored.rows, run.summary]:
        row |= DAY | {"day_weather": SCRIPT, "day_incident_link": SCRIPT}
    tree = build(with_series_file(stored, tmp_path), formats=["pdf"])
    assert tree.xpath("//tr[@class='group']/th/text()")[1] == f"Weather: {SCRIPT} (3 days)"
    assert not tree.xpath("//script")
    assert tree.findtext("body/h1").endswith(SCRIPT)
    for path in (tmp_path / "figures").glob("*.svg"):
        assert not etree.parse(path).findall(".//{*}script")
    assert {"_a$b$", FORMULA} <= set(texts(tmp_path / "figures/sweep.svg"))
    assert {SCRIPT, FORMULA, "東名 $x$, km"} <= set(texts(tmp_path / "figures/speeds_1.svg"))
    ramps = pd.read_csv(tmp_path / "tables/ramps.csv")
    assert ramps.ramp[0] == ramps.sweep_value[0] == f"'{FORMULA}"
    assert pd.read_csv(tmp_path / "tables/against_reference.csv").tts_percent.max() < 0
    latex = (tmp_path / "tables/ramps.tex").read_text("utf-8")
    assert r"=1+1 \$\textasciicircum{}\$ & \textless{}script\textgreater{}" in latex
    assert escape(TEX) == r"{[}\_a] \textbackslash{}input\{b\} \& 5\% \#\textasciitilde{}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX with booktabs")
def test_the_latex_tables_compile(real, tmp_path):
    stored = study(real, [SCRIPT, TEX, '*é "--" `|`'], values=[FORMULA, -1], failing=[(TEX, 1)])
    body = "\n".join(
        to_latex(table) for table in build_tables(Comparison(stored.rows), 2).values() if table.rows
    )
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{start}\n{body}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


def test_with_no_finished_run_the_page_says_so_and_old_files_go(real, build, tmp_path):
    for name in ("figures/meters.pdf", "figures/mine.pdf", "tables/ramps.csv"):
        write_atomically(tmp_path / name, "old")
    tree = build(study(real, ["none", "a"], seeds=[1], failing=[("none", 1), ("a", 1)]))
    assert tree.find_class("verdict")[0].text == "No run finished."
    assert len(tree.find_class("flag")) == 2
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.pdf"]
    assert not (tmp_path / "tables/ramps.csv").exists()


def test_a_controller_that_a_sweep_does_not_reach_is_compared_at_every_value(real):
    unreached = [row | {"sweep_key": "gain", "sweep_value": None} for row in study(real, ["none"]).rows]
    comparison = Comparison(study(real, ["a"], values=[0, 5]).rows + unreached)
    records = build_tables(comparison, 2)["against_reference"].records()
    assert [(row["controller"], row["sweep_value"], row["tts_veh_h"]) for row in records] == [
        ("none", 0, 0),
        ("none", 5, -10),
    ]
    rows = study_figures.differences(comparison).axes[0].get_yticklabels()
    assert [label.get_text() for label in rows] == ["none, 0", "none, 5"]


def test_runs_with_other_settings_are_not_pooled(real, build):
    stored = study(real, ["a"])
    stored.settings[1] = stored.settings[1].model_copy(update={"demand_scale": 1.2})
    with pytest.raises(InputError, match="differ in more than their seed"):
        build(stored)


def test_coverage_defined_in_only_some_runs_says_in_how_many(real):
    rows = study(real, ["a"]).rows
    for row, coverage in zip(rows, (None, 0.8, 0.9), strict=True):
        row["coverage_congested"] = coverage
    table = build_tables(Comparison(rows), 2)["estimator"]
    cell = table.rows[0][table.headings.index("In queues, %")]
    assert (cell.text, cell.interval) == ("85.0 in 2 of 3", "(21.5, 100.0)")


def test_the_plots_show_a_seed_that_all_finished_and_the_best_controllers(real):
    stored = study(real, ["none", *"abcde"], failing=[("a", 1)])
    examples = choose_examples(stored, Comparison(stored.rows), Focus())
    assert (examples.seed, examples.detailed) == (2, ["none", "c", "d", "e"])
    examples = choose_examples(stored, Comparison(stored.rows), Focus(seed=1, controllers=("A", "B")))
    assert (examples.seed, examples.detailed) == (1, ["b"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focus": Focus(seed=9)}, "The seeds are 1 to 3"),
        ({"focus": Focus(controllers=("alinia",))}, "Did you mean 'alinea'"),
        ({"focus": Focus(ramps=("rmap",))}, "Did you mean 'ramp'"),
        ({"focus": Focus(sweep_value="3")}, "Choose from: 1, 2"),
        ({"formats": ["pfd"]}, "Did you mean 'pdf'"),
        ({"units": "metrik"}, "Did you mean 'metric'"),
        *(({"clock": text}, "such as 06:30") for text in ("24:00", "6:60", "630", "13:00 pm", "")),
    ],
)
def test_a_wrong_choice_is_named_before_anything_is_written(real, build, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        build(study(real, ["none", "alinea"], values=[1, 2]), **options)
    assert not list(tmp_path.iterdir())


def test_a_long_road_plots_its_worst_ramps_and_tabulates_all(build, tmp_path):
    names = [f"ramp {number}" for number in range(30)]
    scenario = Scenario(
        step_s=1,
        links=[{"name": f"link {number}", "length_m": 600, "lanes": 2} for number in range(31)],
        on_ramps=[{"name": name, "link": f"link {number + 1}"} for number, name in enumerate(names)],
        demand={"peak": {"minutes": [0, 1], "flow_veh_h": dict.fromkeys(["link 0", *names], 200)}},
    )
    run = run_scenario(scenario, RunSettings(controller="none", end_s=60), tmp_path / "sumo")
    # Vehicles take about 20 s from a ramp's start to its meter, and 6,000 an hour come for a minute.
    assert run.summary["tts_ramp_veh_h"] == pytest.approx(0.46, abs=0.08)
    run.ramps[17]["spillback_min"] = 5
    stored = study((scenario, run), ["none"], seeds=[1])
    assert "4 of the 30 ramps are shown" in build(stored).text_content()
    assert "ramp 17" in texts(tmp_path / "figures/meters.svg")
    assert list(pd.read_csv(tmp_path / "tables/ramps.csv").ramp) == names


def test_the_command_shows_miles_the_clock_and_notes_and_keeps_csv_metric(real, monkeypatch, tmp_path):
    stored = study(real, ["a"], seeds=[1])
    ramps = [ramp | {"congested_below_km_h": 64.4} for ramp in stored.rows[0]["ramps"]]
    stored.rows[0] |= {"density_rmse_veh_km": 10, "ramps": ramps, "notes": ["It <b>never</b> metered."]}
    monkeypatch.setattr(page, "read_results", lambda folder: stored)
    options = ["--units", "US", "--clock", "23:58", "--formats", "svg"]
    done = CliRunner().invoke(app, ["report", str(tmp_path), *options])
    assert done.stdout.count("Warning: It <b>never</b> metered.\n") == 1, done.exception
    tree = html.fromstring((tmp_path / "report.html").read_text("utf-8"))
    assert tree.text_content().count("It <b>never</b> metered.") == 1
    assert "congested below 40 mph" in tree.text_content()
    assert tree.xpath("//td[@data-heading='Error, veh/mi']/text()") == ["16.1"]
    assert pd.read_csv(tmp_path / "tables/estimator.csv").density_rmse_veh_km[0] == 10
    assert {"Speed, mph", "Time of day", "00:00"} <= set(texts(tmp_path / "figures/speeds_1.svg"))
    drawn = [text for path in (tmp_path / "figures").iterdir() for text in texts(path)]
    assert not [text for text in [*drawn, *tree.xpath("//th/text() | //figcaption/text()")] if "km" in text]
    # A phone gets each figure laid out anew, so that its 7-point text is no smaller than at full size.
    narrow = [etree.fromstring(base64.b64decode(a.partition(",")[2])) for a in tree.xpath("//@srcset")]
    assert len(narrow) == len(tree.xpath("//img"))
    assert max(float(svg.get("width").removesuffix("pt")) for svg in narrow) * 96 / 72 < 390 - 32


def test_a_demands_start_is_the_default_clock(real):
    stored = study(real, ["a"], seeds=[1])
    examples, peak = examples_of(stored), stored.scenario.demand["peak"]
    assert page._demand_clock(stored, examples) is None
    stored.scenario = changed(stored.scenario, demand={"peak": peak.model_dump() | {"start": "04:45"}})
    assert page._demand_clock(stored, examples) == 285


def test_a_page_of_mixed_days_names_its_day_its_warm_up_and_what_it_cannot_tell(real, build, tmp_path):
    run = replace(real[1], summary=real[1].summary | DAY | {"co2_kg": 70})
    stored = with_series_file(study((real[0], run), ["none", "a"], seeds=range(5)), tmp_path)
    stored.settings = [each.model_copy(update={"days": "mixed", "warm_up_s": 30}) for each in stored.settings]
    for row in stored.rows:
        row["ramp_user_delay_s"] = 10 + (row["controller"] == "a") * (20 + row["seed"])
    words = " ".join(build(stored).text_content().split())
    for said in (
        "Days are mixed",
        "a warm-up of 30 s",
        "seed 0. It drew heavy demand (106% of the average, 2.0 min early); weather: rain; lane 2 of merge",
        "With fewer than 20 days it has no interval",
        "too few for a 95th percentile",
        "many comparisons on few days",
    ):
        assert said in words
    users = pd.read_csv(tmp_path / "tables/users_against_reference.csv").iloc[0]
    # The losses are 20 to 24, and t(0.975, 4) is 2.776.
    assert (users.ramp_user_delay_s, users.ramp_user_delay_s_low) == pytest.approx((22, 20.037), abs=1e-3)
    assert list(pd.read_csv(tmp_path / "tables/extras.csv").filter(regex="_kg$")) == ["co2_kg"]
    assert list(pd.read_csv(tmp_path / "tables/reliability.csv").days) == [5, 5]
    for name in ("travel_times", "speeds_1", "meters", "estimates"):
        assert any("warm-up" in text for text in texts(tmp_path / f"figures/{name}.svg"))


@pytest.mark.parametrize(("days", "worst", "bounded"), [(4, None, False), (5, 24, False), (20, 37.5, True)])
def test_the_worst_fifth_needs_five_days_and_its_interval_twenty(real, days, worst, bounded):
    rows = study(real, ["none", "a"], seeds=range(days)).rows
    reference, other = build_tables(Comparison(rows), 2)["summary"].records()
    assert reference.get("worst_fifth_veh_h") == worst
    assert reference.get("worst_fifth_change_veh_h") is None
    assert other.get("worst_fifth_change_veh_h") == (worst and pytest.approx(-1 - (worst - 20) / 100))
    assert (other.get("worst_fifth_change_veh_h_low") is not None) == bounded


def test_each_kind_of_day_is_compared_on_its_own_days(real):
    rows = study(real, ["none", "a"], seeds=range(8), failing=[("a", 0)]).rows
    for row in rows:
        row |= {} if "error" in row else {"day_weather": "dry" if row["seed"] < 6 else "rain"}
    table = build_tables(Comparison(rows), 2)["day_kinds"]
    found = pd.DataFrame(table.records()).set_index(["kind", "controller"])
    assert found.days.tolist() == [6, 6, 2, 2]
    assert found.delay_veh_h.tolist() == pytest.approx([22.5, 21.97, 26.5, 25.435])
    assert table.rows[1][2].text == "22.0 in 5 of 6"
    changes = found.filter(like="change").xs("a", level="controller")
    assert changes.loc["dry"].tolist() == pytest.approx([-1.03, -1.0496, -1.0104], abs=1e-4)
    assert changes.loc["rain"].tolist() == pytest.approx([-1.065, np.nan, np.nan], nan_ok=True)


def test_times_of_day_and_units_convert():
    assert list(map(read_clock, ["06:30", "6:30", "4:05 PM", "12:10am", "16:00:00"])) == [
        390,
        390,
        965,
        10,
        960,
    ]
    shown = [SYSTEMS["us"].measure(Measure("key", "name", unit)) for unit in ("km/h", "veh·km", "g/km", "s")]
    assert [f"{m.text(100)} {m.unit}" for m in shown] == ["62.1 mph", "62.1 veh·mi", "160.9 g/mi", "100.0 s"]


def test_a_new_measure_appears_and_one_that_the_runs_lack_does_not(real, monkeypatch):
    fuel, noise = Measure("fuel_l", "fuel", "l"), Measure("noise_db", "noise", "dB")
    for group in ("HEADLINE", "SIDE_EFFECTS", "EACH_RAMP"):
        monkeypatch.setattr(measures, group, (*getattr(measures, group), fuel, noise))
    monkeypatch.setattr(measures, "ESTIMATOR", (noise,))
    rows = study(real, ["none", "a"]).rows
    for row in rows:
        row |= {"fuel_l": 7, "ramps": [ramp | {"fuel_l": 2} for ramp in row["ramps"]], "teleports": None}
    tables = build_tables(Comparison(rows), 2)
    for name, value in (("summary", 7), ("against_reference", 0), ("ramps", 2)):
        assert tables[name].records()[0]["fuel_l"] == value
        assert noise.heading not in tables[name].headings
    assert tables["summary"].records()[0]["total_teleports"] is None
    assert not tables["estimator"].rows


def test_differences_lead_with_delay_and_count_more_seeds_only_from_five(real):
    few, enough = (
        build_tables(Comparison(study(real, ["none", "a"], seeds=seeds).rows), 2)["against_reference"]
        for seeds in ([1, 100], range(5))
    )
    assert enough.headings[2:5] == ["Delay, %", "Delay, veh·h", "Time spent, veh·h"]
    (row,) = enough.records()
    assert (row["delay_percent"], row["tts_percent"]) == pytest.approx((-102 / 22, -102 / 52))
    assert (enough.headings[-1], row["more_seeds"]) == ("More seeds for ±2%", 0)
    assert (few.headings[-1], few.records()[0]["more_seeds"]) == ("Seeds with less delay", None)
    assert "read the veh·h" in few.note


@pytest.mark.parametrize(
    ("ramps", "said"),
    [([{}], "below 35 km/h"), ([{"congested_below_km_h": v} for v in (25, 60)], "from 25 to 60 km/h")],
)
def test_the_speed_of_congestion_is_that_of_the_runs(ramps, said):
    row = {"controller": "a", "seed": 1, "delay_veh_h": 1, "congested_below_km_h": 35}
    comparison = Comparison([row | {"ramps": [ramp | {"ramp": "r"} for ramp in ramps]}])
    assert said in build_tables(comparison, 2)["summary"].note
