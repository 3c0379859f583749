"""Every alert has a test that fires it, one that does not, and a section in the runbook."""

import re

import pytest

from deploy import shipped
from peers import require, run

FOLDER = shipped.DEPLOY / "prometheus"


# Debian's build leaves out Kubernetes discovery; test_scraping.py runs the rest of that file.
@pytest.mark.parametrize("name", ["prometheus.yml", "compose.yml"])
def test_promtool_accepts_the_configuration(name):
    report = run(require("promtool"), "check", "config", FOLDER / name)
    assert f"{len(shipped.alerts())} rules found" in report


def test_the_rule_tests_pass():
    assert "SUCCESS" in run(require("promtool"), "test", "rules", FOLDER / "alerts_test.yml")


def test_every_alert_is_tested_firing_and_quiet():
    tested = {
        (case["alertname"], bool(case["exp_alerts"]))
        for test in shipped.prometheus_file("alerts_test.yml")["tests"]
        for case in test["alert_rule_test"]
    }
    assert tested == {
        (rule["alert"], fires) for rule in shipped.alerts() for fires in (False, True)
    }


def test_the_runbook_has_a_section_for_every_alert_and_no_other():
    runbook = (shipped.ROOT / "docs/runbook.md").read_text()
    sections = re.findall(r"^## (Seqforest\w+)$", runbook, re.MULTILINE)
    assert sections == [rule["alert"] for rule in shipped.alerts()]
    for rule in shipped.alerts():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"
