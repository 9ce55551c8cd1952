"""`mekf check`: what is wrong with a set-up, and the parameters that mend it."""

from __future__ import annotations

import argparse
import json
import math
import textwrap
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from mekf_ros.cli.options import (
    add_input_arguments,
    add_settings_arguments,
    check_outputs,
    keep_other_parameters,
    open_to_filter,
)
from mekf_ros.files.outputs import whole_file

if TYPE_CHECKING:
    from mekf_ros.calibration.check.findings import Check, Report

_HEADING = "From `mekf check`"
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings_arguments(parser)
    parser.add_argument("--out", metavar="FIX.yaml", help="the parameters that mend what is found")
    parser.add_argument("--json", metavar="FILE", help="the report, for programs")
    parser.add_argument("--plot", metavar="FILE.png", help="the evidence, on one page")
    parser.add_argument(
        "--force", action="store_true", help="write even over an input, a bag or other parameters"
    )
    add_input_arguments(parser, several=True)
    parser.epilog = (
        "Record 10 s at rest, then a minute of brisk motion with turns both ways. The exit status "
        "is 0 if nothing is wrong, 1 if a fault is found, and 2 for bad input. "
        "Example: mekf check my_bag --out fix.yaml"
    )


def run(args: argparse.Namespace) -> int:
    from mekf_ros.calibration.check import check_recording
    from mekf_ros.calibration.check.plot import plot_check

    recording, settings = open_to_filter(args)
    inputs = [*recording.paths, *args.config, settings.tle]
    check_outputs([args.out, args.json], args.plot, inputs, force=args.force)
    if args.out and not args.force:
        keep_other_parameters(args.out, _HEADING)
    check = check_recording(recording, settings)
    with ExitStack() as stack:  # all are written, or none
        for name, text in ((args.out, _parameter_text), (args.json, _json_text)):
            if name:
                stack.enter_context(whole_file(name)).write_text(text(check), encoding="utf-8")
        if args.plot:
            plot_check(check, args.plot, recording.path.name)
    for name, report in check.reports.items():
        print(_described(name, report))
    faulty = [name for name, report in check.reports.items() if report.faults]
    print(f"\nFaults in: {', '.join(faulty)}." if faulty else "\nNo fault was found.")
    for name, (value, _) in check.fixes.items():
        print(f"  {name}: {value}")
    if args.out:
        print(f"Wrote {args.out}; pass it after your other parameters, as --config {args.out}")
    elif check.fixes:
        print("--out FIX.yaml would write these parameters")
    return int(bool(faulty))


def _described(name: str, report: Report) -> str:
    facts, shown = report.facts, []
    gaps = f"{facts['gaps']} gaps of up to" if facts.get("gaps", 0) > 1 else "a gap of"
    for key, layout, unit in (
        ("rate", "{:.4g} Hz", 1.0),
        ("jitter", "jitter {:.1f} ms", 1e3),
        ("longest_gap", gaps + " {:.4g} s", 1.0),
        ("lateness", "lateness {:.0f} ms", 1e3),
        ("lag", "lag {:.0f} ms", 1e3),
        ("scale", "scale {:.2f}", 1.0),
        ("gravity", "gravity {:.2f} m/s²", 1.0),
        ("noise_density", f"noise {{:.2g}} {'rad/s' if name == 'gyro' else 'm/s²'}/√Hz", 1.0),
    ):
        if abs(value := facts.get(key, 0.0) * unit) > (0.5 if unit == 1e3 else 1e-12):
            shown.append(layout.format(value))
    if "bias" in facts:
        shown.append(f"bias ({', '.join(f'{math.degrees(b):.2f}' for b in facts['bias'])})°/s")
    lines = [", ".join(shown), *_findings(name, report), *(f"{name} {n}" for n in report.notes)]
    head = f"{name:15}{report.verdict.replace('fault', 'FAULT'):10}"
    wrapped = [part for line in lines for part in textwrap.wrap(line, _WIDTH - len(head))]
    return head + ("\n" + " " * len(head)).join(wrapped)


def _findings(name: str, report: Report) -> list[str]:
    advice = [f"To test {name}, {report.untested}"] * (report.verdict == "untested")
    return [f"{name} {fault}" for fault in report.faults] + advice


def _parameter_text(check: Check) -> str:
    """PyYAML writes each number so that ROS, too, takes it for a double."""
    import yaml

    def comment(text: str, indent: str = "") -> list[str]:
        return [f"{indent}# {part}" for part in textwrap.wrap(text, _WIDTH - 6)]

    lines = comment(f"{_HEADING}. Give it after the parameters that the check was run with.")
    reasons = " ".join(reason for _, reason in check.fixes.values())
    for name, report in check.reports.items():
        for fault in [f"{name} {fault}" for fault in report.faults if fault not in reasons]:
            lines += comment(f"No parameter mends this: {fault}")
    lines += ["/**:", "  ros__parameters:" + " {}" * (not check.fixes)]
    for name, (value, reason) in check.fixes.items():
        text = yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]
        lines += [*comment(reason, "    "), f"    {name}: {text}"]
    return "\n".join([*lines, ""])


def _json_text(check: Check) -> str:
    sensors: dict[str, Any] = {
        name: {
            "verdict": each.verdict,
            "findings": _findings(name, each),
            "notes": [f"{name} {note}" for note in each.notes],
        }
        | each.facts
        for name, each in check.reports.items()
    }
    tree = {"sensors": sensors, "parameters": {name: fix[0] for name, fix in check.fixes.items()}}
    return json.dumps(tree, indent=1, default=lambda array: array.tolist()) + "\n"
