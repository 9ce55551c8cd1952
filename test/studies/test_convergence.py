"""The checks of benchmarks/convergence.py, and the paper's claims, on fewer runs."""

import importlib
from pathlib import Path

import pytest

from mekf_ros.studies.monte_carlo import study_spacecraft
from mekf_ros.studies.scores import summarise

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("check", "runs"),
    [
        ("large", 20),
        ("variants", 6),
        ("eclipse", 12),
        ("parallel", 6),
        ("severe", 10),
        ("missed_turn", 10),
        ("lying_sensor", 8),
    ],
)
def test_targets_are_met(monkeypatch, check, runs):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    checks = importlib.import_module("convergence").CHECKS
    findings = list(checks[check]([(0, run) for run in range(runs)]))
    assert findings
    assert [finding for finding in findings if not finding.met] == []


def test_the_severe_case_ranks_the_filters_as_the_paper_does():
    scores = study_spacecraft("severe", runs=6).scores
    error = {name: summarise(runs)["median_run_deg"] for name, runs in scores.items()}
    independent = [error[name] for name in ("imekf", "igekf", "mekf_ref", "qriekf")]
    assert min(error["mekf"], error["gekf"]) > 5 * max(independent)
    assert max(error["default"], error["given + recovery"]) < min(independent)
