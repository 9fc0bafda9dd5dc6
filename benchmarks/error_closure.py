"""Are the errors right on independent event samples, at default settings?

    python benchmarks/error_closure.py [points | backgrounds | empty | CASE ...] [--samples N] [--afresh]

Every sample has new events, and so has its background sample or control region. Held fixed across a case's samples:
the pool of parent velocities, and the cascade's acceptance and freedom, from one pilot sample. Without a background,
the window is the pilot's too, and the samples are fitted in one batch. With --afresh nothing comes from a pilot, and
each sample decides all that for itself, as in `fit`; that takes several times as long.
"""

import argparse
import sys
import time
import zlib
from dataclasses import dataclass, replace

import independent_events as events
import numpy as np

from energypeak import Analysis
from energypeak._inference.corrections.registry import correction_for
from energypeak._inference.errors.pseudo_experiments import Outcomes
from energypeak._inference.models.fit_input import FitInput
from energypeak._inference.models.registry import model_for
from energypeak._inference.steps import build_method, measure_batch
from energypeak._io.display import Section, number
from energypeak._results.binned import PAIRS, Binned
from energypeak._workflow.datasets import true_quantities
from energypeak._workflow.toy_summary import toy_quantity
from energypeak.processors._event_statistics import pair_histograms

POINTS = [
    (700, 400, 200),
    (800, 650, 300),
    (900, 450, 380),
    (1000, 500, 350),
    (1000, 930, 100),
    (1200, 600, 100),
    (1200, 1000, 500),
    (1400, 1300, 600),
    (1500, 800, 600),
    (1500, 1100, 300),
    (2000, 1000, 700),
    (2000, 1700, 900),
]
SELECTED, PILOT, TOP, LEAK = 6000, 20, (172.5, 80.37), 0.2
CONTROL, BINNING = "regions/low_met/", Analysis.load("gluino").binning


@dataclass(frozen=True)
class Case:
    masses: tuple = (1000, 500, 350)
    signal: int = SELECTED  # events
    background: int = 0
    simulated: float = 0.0  # the background sample's events, over the data's
    negative: float = 0.0  # the share of events with weight −1
    control: str = ""  # "simulated" if a simulated signal is given, or "alone"

    @property
    def kind(self):
        return "gluino" if len(self.masses) == 3 else "top"

    @property
    def analysis(self):
        overrides = {} if self.kind == "gluino" else {"chain.visible_masses": [0]}
        if self.control:
            overrides |= {"regions.low_met.cuts": {"met": False, "met_max": 150}, "background.control": "low_met"}
        return Analysis.load(self.kind, overrides=overrides)


GROUPS = {
    "points": {"_".join(map(str, masses)): Case(masses) for masses in POINTS},
    "backgrounds": {
        "sb100_tenth": Case(background=60, simulated=0.1),
        "sb10_tenth": Case(background=600, simulated=0.1),
        "sb1_tenth": Case(background=6000, simulated=0.1),
        "sb1_tenfold": Case(background=6000, simulated=10),
        "sb0.2_tenth": Case(background=30_000, simulated=0.1),
        "sb0.2_equal": Case(background=30_000, simulated=1),
        "negative": Case(negative=0.15),
        "negative_sb1": Case(background=6000, simulated=1, negative=0.15),
        "control": Case(background=6000, control="simulated"),
        "control_alone": Case(background=6000, control="alone"),
        "top": Case(TOP),
        "top_sb1_tenth": Case(TOP, background=6000, simulated=0.1),
        "top_sb0.2_equal": Case(TOP, background=30_000, simulated=1),
    },
    "empty": {
        "empty_tenth": Case(signal=0, background=6000, simulated=0.1),
        "empty_top_tenth": Case(TOP, signal=0, background=6000, simulated=0.1),
        "empty_top_tenfold": Case(TOP, signal=0, background=2000, simulated=10),
        "empty_top_small": Case(TOP, signal=0, background=200, simulated=0.1),
        "empty_top_control": Case(TOP, signal=0, background=6000, control="alone"),
    },
}


def filled(random, case, parts, scale=1.0, prefix=""):
    """The histograms of some lists of events."""
    spectra = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    count, binning = spectra["energy"].shape[1], BINNING
    weights = scale * np.where(random.random(count) < case.negative, -1, 1) / (1 - 2 * case.negative)
    edges, found = np.arange(binning.bins + 1.0), {}
    for name, values in spectra.items():
        index = np.minimum(values, binning.bins).astype(int).ravel()
        sums = [np.bincount(index, np.tile(w, len(values)), len(edges))[None, :-1] for w in (weights, weights**2)]
        found[prefix + name] = Binned(edges, *sums)
    (pairs,) = pair_histograms([("energy", spectra["energy"], np.arange(count))], weights, binning).values()
    return found | {f"{prefix}energy{PAIRS}": Binned(pairs.axes[1].edges, pairs.values(), pairs.variances())}


def signal_events(random, case, mean, met=(150, np.inf)):
    count, parts = random.poisson(mean), []
    while not parts or sum(part["energy"].shape[1] for part in parts) < count:
        quarks = events.decays(random, case.kind, case.masses, 4000)
        parts.append(events.gluino_selection(quarks, met=met) if case.kind == "gluino" else {"energy": quarks[3]})
    return {name: np.hstack([part[name] for part in parts])[:, :count] for name in parts[0]}


def background_events(random, case, mean):
    return events.background(random, random.poisson(mean), *((4, 130) if case.kind == "gluino" else (2, 45)))


def sample(random, case, size=1):
    """`size` times the events, with weights that keep the yield."""
    signal, background = size * case.signal, size * case.background
    data = [signal_events(random, case, signal), background_events(random, case, background)]
    observed, estimate, simulated = filled(random, case, data, 1 / size), {}, {}
    if case.simulated:
        count = case.simulated * (signal + background)
        estimate = filled(random, case, [background_events(random, case, count)], case.background / count)
    if case.control:
        leak = background * LEAK / (1 - LEAK) if signal else 0
        parts = [signal_events(random, case, leak, (0, 150)), background_events(random, case, background)]
        observed |= filled(random, case, parts, 1 / size, CONTROL)
    if case.control == "simulated":
        simulated = filled(random, case, [signal_events(random, case, signal)])
        simulated |= filled(random, case, [signal_events(random, case, leak, (0, 150))], prefix=CONTROL)
    return FitInput(observed, estimate, simulated, is_data=True)


def pilot(random, case):
    """A large sample, with the errors of an ordinary one."""
    large = sample(random, replace(case, signal=case.signal or SELECTED, background=0, simulated=0, control=""), PILOT)
    observed = {key: replace(item, variances=PILOT * item.variances) for key, item in large.observed.items()}
    if case.kind != "gluino":
        return None
    return build_method(replace(large, observed=observed), correction_for(Analysis.load(case.kind)))


def measured(random, case, count, afresh):
    held, analysis = None if afresh else pilot(random, case), case.analysis
    if held and not case.background:
        for start in range(0, count, 100):
            samples = [sample(random, case).observed for _ in range(min(100, count - start))]
            batch = {key: Binned.stack([item[key] for item in samples]) for key in samples[0]}
            pairs, size = batch[f"energy{PAIRS}"], len(samples[0][f"energy{PAIRS}"].values)
            batch[f"energy{PAIRS}"] = replace(pairs, variances=pairs.variances.reshape(-1, size, size))
            yield Outcomes.of(measure_batch(held, batch))
        return
    for _ in range(count):
        fit_input = sample(random, case)
        if not held:
            method = build_method(fit_input, correction_for(analysis))
        else:
            model = model_for(fit_input, analysis, "main", held.correction.window_margin)
            model = replace(model, freedom=held.models["main"].freedom, kernels=held.models["main"].kernels)
            method = replace(held, models={"main": model}, correction=correction_for(analysis))
        yield Outcomes.of(measure_batch(method, fit_input.observed))


def row_of(name, case, count, afresh):
    random = np.random.default_rng(zlib.crc32(name.encode()))
    outcomes = Outcomes.joined(list(measured(random, case, count, afresh)))
    found, ok, has_signal, ambiguous = outcomes.quantities, outcomes.ok, outcomes.has_signal, outcomes.ambiguous
    if not case.signal:
        return name, f"{has_signal.sum()} of {count}"
    truth = true_quantities(dict(zip(case.analysis.chain.particles, case.masses, strict=True)), case.analysis)
    shown = [name for name in found.names if name.startswith("peak_")] + [case.analysis.chain.particles[0]]
    # One result with the peaks in the wrong order would swamp every width, so those are counted apart.
    swapped = ok & ((found.value[:, 0] > found.value[:, 1]) != (truth[shown[0]] > truth[shown[1]]))
    found.value[swapped] = found.low[swapped] = found.high[swapped] = np.nan
    items = [toy_quantity(found, found.names.index(name), ok, truth[name], np.nan) for name in shown]

    def cells(field, style=".2f"):
        return ", ".join(number(getattr(item, field) if item.determined >= 20 else None, style) for item in items)

    mass = items[-1]
    limits = f"{mass.limits} ({mass.limit_coverage:.2f})" if mass.limits else "0"
    statistics = (cells(field) for field in ("pull_mean", "pull_width", "determined_coverage"))
    return (
        name,
        str(ok.sum()),
        f"{swapped.sum()} ({(swapped & ~ambiguous).sum()})",
        str(mass.determined),
        limits,
        cells("mean_error", ".3g"),
        *statistics,
    )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(GROUPS))
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--afresh", action="store_true")
    given = parser.parse_args()
    for group, cases in GROUPS.items():
        rows = []
        for name in (name for name in cases if {name, group} & set(given.cases)):
            start = time.process_time()
            rows.append(row_of(name, cases[name], given.samples, given.afresh))
            print(*rows[-1], f"{time.process_time() - start:.0f} s", sep=" | ", file=sys.stderr, flush=True)
        header = (
            "case",
            "valid",
            "swapped (not called ambiguous)",
            "masses",
            "limits (covering)",
            "error",
            "pull mean",
            "pull width",
            "coverage",
        )
        if rows:
            title = f"{given.samples} samples each; cells are the peaks, then the heaviest mass"
            print(Section(title, ("case", "with a signal") if group == "empty" else header, rows).markdown())


if __name__ == "__main__":
    main()
