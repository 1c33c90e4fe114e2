"""What an export holds, what it achieves, and how to use it."""

from collections.abc import Iterator

from ancrt.exports.board_cost import BoardCost, adaptive_cost, fixed_cost, q15_cost
from ancrt.exports.board_filter import BoardFilter
from ancrt.exports.drifting_duct import Drift
from ancrt.exports.exporter import AdaptiveExport, DriftResult, Export
from ancrt.exports.filter_files import usage
from ancrt.runs.run_folder import Run
from ancrt.ui.text import change_in_words, counted

Lines = Iterator[tuple[str, str]]


def export_warnings(export: Export) -> Iterator[str]:
    if harmful := [result.drift for result in export.drifts if result.harmful]:
        widest = max(abs(drift.warming_celsius) for drift in harmful)
        known = export.drift_celsius is not None and widest <= export.drift_celsius
        cure = "--adaptive" if known else f"--drift {widest or 1:g} or --adaptive"
        yield (
            f"This filter makes the duct louder with {', or '.join(map(_condition, harmful))}, "
            f"and nothing on the board would stop it. Use {cure}."
        )
    if export.q15_performance and export.q15_performance.judged_db < 0 <= _result(export):
        yield "In Q15 this filter makes the duct louder. Use the floating-point header."


def _result(export: Export) -> float:
    return export.performance.judged_db if export.performance else 0.0


def fixed_lines(export: Export, run: Run) -> Lines:
    fixed = export.written
    yield from _sizes(fixed, fixed_cost(fixed))
    yield from _figures(export, run)
    pairs = zip(export.drifts[::2], export.drifts[1::2], strict=True)
    for index, pair in enumerate(pairs):
        yield "" if index else "Drift", " ".join(map(_drift_result, pair))
    yield "Q15", _q15(export)
    yield "Use", f"{usage(fixed)} The C routine does so."
    yield "", "The board must have the gains and the latency of this run."


def adaptive_lines(export: AdaptiveExport, run: Run) -> Lines:
    design = export.design
    yield "Rule", export.rule.name
    yield from _sizes(design.start, adaptive_cost(design, export.rule))
    start = change_in_words(-export.start_performance.judged_db)
    yield "Start", f"{start}, {_method(run)}. The learning that follows is not simulated."
    if export.start_performance.limited:
        yield "Note", f"The speaker reaches its limit of {design.start.limit:g} (ANC_LIMIT)."
    yield "Use", "Call anc_reset once, and then anc_process for each sample."
    yield "", "It first plays a few seconds of noise, to measure the board's delays and gains."


def _sizes(fixed: BoardFilter, cost: BoardCost) -> Lines:
    yield "Filter", f"{counted(fixed.weights.shape[2], 'tap')} at {fixed.rate} Hz"
    yield "Feedback", counted(fixed.feedback.shape[2], "tap") if fixed.feedback.any() else "none"
    load = f"{cost.multiplies} multiplications a sample"
    load += f" ({cost.multiplies * fixed.rate / 1e6:.3g} million a second)"
    yield "Load", f"{counted(fixed.speakers, 'speaker')}, {load}"
    yield "Memory", _memory(cost)


def _memory(cost: BoardCost) -> str:
    ram, flash = cost.state_bytes / 1e3, cost.constant_bytes / 1e3
    return f"{ram:.1f} kB of RAM, and {flash:.1f} kB of taps in flash"


def _method(run: Run) -> str:
    duct = "the last identified paths" if run.info.mode == "live" else "the run's final duct"
    return f"simulated on the run's last noise in {duct}"


def _figures(export: Export, run: Run) -> Lines:
    whole, written = export.whole_performance, export.performance
    if not (whole and written):
        yield "Note", "The run kept no audio, so only the filter's stability was checked."
        return
    result = f"{change_in_words(-written.judged_db)}, {_method(run)}"
    yield "Result", f"{result}. The run: {change_in_words(run.anr_db)}."
    costs, before = _loss(whole.judged_db, written.judged_db), change_in_words(-whole.judged_db)
    if export.drift_celsius is not None:
        holding = f"Holding over {export.drift_celsius:g} °C either way"
        yield "Cost", f"{holding} costs {costs}: the run's own filter is {before}."
    elif export.written is not export.whole:
        taps = f"all {export.whole.weights.shape[2]} taps"
        if export.whole.feedback.any():
            taps += f", and {export.whole.feedback.shape[2]} of feedback,"
        yield "Cost", f"Shortening costs {costs}: with {taps} it is {before}."
    if written.limited:
        yield "Note", f"The speaker reaches its limit of {export.written.limit:g} (ANC_LIMIT)."


def _q15(export: Export) -> str:
    memory = f"It takes {_memory(q15_cost(export.written))}."
    if not export.q15_performance:
        return memory
    found = export.q15_performance.judged_db
    return f"{change_in_words(-found)}: 16 bits cost {_loss(_result(export), found)}. {memory}"


def _loss(before_db: float, after_db: float) -> str:
    loss = round(before_db - after_db, 1)
    return f"{loss:.1f} dB" if loss > 0 else "nothing"


def _drift_result(result: DriftResult) -> str:
    if result.attenuation_db is not None and (result.stable or result.louder):
        found = change_in_words(-result.attenuation_db)
    else:
        found = "stable" if result.stable else "it howls"
    return f"With {_condition(result.drift)}: {found}."


def _condition(drift: Drift) -> str:
    if warming := drift.warming_celsius:
        return f"air {abs(warming):g} °C {'warmer' if warming > 0 else 'colder'}"
    return f"the gain {abs(drift.gain_db):g} dB {'up' if drift.gain_db > 0 else 'down'}"
