"""The doctor's findings, as lines for a terminal or a pipe."""

from collections.abc import Sequence

from ancrt.analysis.diagnosis.examination import Finding, Grade
from ancrt.ui.text import counted, write_labelled, write_line


def finding_label(finding: Finding) -> str:
    return f"{finding.grade:8}{finding.topic:13}"


def print_findings(findings: Sequence[Finding]) -> None:
    for finding in findings:
        write_labelled(finding_label(finding), finding.text)
    grades = [finding.grade for finding in findings]
    faults, warnings = grades.count(Grade.FAULT), grades.count(Grade.WARNING)
    write_line("")
    if faults or warnings:
        write_line(f"{counted(faults, 'fault')} and {counted(warnings, 'warning')}.")
    else:
        write_line("Nothing to change.")
