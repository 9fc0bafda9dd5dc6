"""Scaling a dataset to cross-section × luminosity, with a record of where each number came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from energypeak._config.fileset import Dataset
from energypeak._errors import InputError
from energypeak.processors._formats.format import Totals
from energypeak.processors._formats.survey import Survey

_SIGNIFICANT = 5.0  # errors, between two files of one process
_ROUNDING = 0.01
_MOST_OVER_SUM = 1.1  # negative weights can make a skim's sum a little larger than its sample's


@dataclass
class Normalisation:
    sum_of_weights: float
    sum_source: str
    xsec_fb: float | None = None
    xsec_source: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def fb_per_weight(self) -> float | None:
        return self.xsec_fb / self.sum_of_weights if self.xsec_fb else None


def normalise(
    dataset: Dataset, files: Sequence[Survey], sums: Mapping[str, float], *, is_data: bool, skipped: int
) -> Normalisation:
    """`sums` has the generator weights of the events in each file."""
    if is_data:
        result = Normalisation(sum(sums.values()), "the number of events")
        if skipped:
            result.warnings.append(f"{skipped} file(s) of collision data were skipped: the luminosity no longer holds.")
        return result
    if len(models := sorted({file.model for file in files if file.model})) > 1:
        raise InputError(f"{dataset.name}: its files are of several models. Set input.model: {', '.join(models)}.")
    result = _sum_of_weights(dataset, files, sums, skipped)
    filled = [file for file in files if file.events]
    if xsec := dataset.metadata.cross_section_fb:
        result.xsec_fb, result.xsec_source = xsec, "the fileset"
    else:
        _take_stated_cross_section(result, filled)
    result.warnings += _unlike_processes(filled)
    if result.xsec_fb and not result.sum_of_weights > 0:
        if filled and not all(file.layout.model and not file.layout.model_flag for file in filled):
            raise InputError(
                f"{dataset.name}: the sum of weights is {result.sum_of_weights:g}, so it cannot be normalised. "
                "Give sum_of_weights in its metadata, or set input.weight."
            )
        result.xsec_fb = result.xsec_source = None
    return result


def _take_stated_cross_section(result: Normalisation, files: Sequence[Survey]) -> None:
    result.warnings += dict.fromkeys(file.statement.xsec_doubt for file in files if file.statement.xsec_doubt)
    stated = [file.statement.xsec_fb for file in files if file.statement.xsec_fb]
    if not stated:
        return
    if len(stated) < len(files):
        result.warnings.append("only some of its files state a cross-section, so none is used. Give xsec.")
        return
    total = sum(xsec * file.events for xsec, file in zip(stated, files, strict=True))
    result.xsec_fb = total / sum(file.events for file in files)
    result.xsec_source = "; ".join(dict.fromkeys(str(file.statement.xsec_source) for file in files))
    if max(stated) > 1.2 * min(stated):
        result.warnings.append(
            f"its files state cross-sections from {min(stated):.4g} to {max(stated):.4g} fb, and their mean is "
            "used. If they are different processes, make each a dataset."
        )


def _unlike_processes(files: Sequence[Survey]) -> Iterator[str]:
    """Files of one dataset are averaged, which is wrong for different processes: those add."""
    described = [file for file in files if file.statement.traits]
    for file in described[1:]:
        ours, theirs = described[0].statement.traits, file.statement.traits
        for name in sorted(ours.keys() & theirs.keys()):
            (one, error), (other, other_error) = ours[name], theirs[name]
            allowed = _SIGNIFICANT * math.hypot(error, other_error) + _ROUNDING * max(abs(one), abs(other))
            if abs(one - other) > allowed:
                yield (
                    f"{described[0].path} and {file.path} seem to be of different processes: {name} is {one:.4g} in "
                    f"one and {other:.4g} in the other. They are averaged; to add them, make each a dataset."
                )
                return


def _sum_of_weights(
    dataset: Dataset, files: Sequence[Survey], sums: Mapping[str, float], skipped: int
) -> Normalisation:
    if explicit := dataset.metadata.sum_of_weights:
        result = Normalisation(explicit, "the fileset")
        if sum(sums.values()) > _MOST_OVER_SUM * explicit:
            result.warnings.append(
                f"its sum_of_weights ({explicit:g}) is below that of the events read ({sum(sums.values()):g}), so the "
                "normalisation is too high. Correct it."
            )
        if skipped:
            result.warnings.append(
                f"the fileset's sum_of_weights still counts the {skipped} skipped file(s), so the normalisation "
                "is too low. Take their share out of it."
            )
        return result
    if any(file.statement.samples for file in files):
        return _sum_of_sample(dataset.name, files, sum(sums.values()), skipped)
    result = Normalisation(0.0, "the events")
    result.warnings += [f"{file.path} {file.statement.sum_doubt}" for file in files if file.statement.sum_doubt][:1]
    shares = _shares_from_runs(dataset.name, files, sums, result.warnings)
    result.sum_of_weights = sum(shares.get(file.path, sums[file.path]) for file in files)
    rescaled = [file.layout.skim_rescale for file in files if file.layout.skim_rescale]
    unrecorded = [file for file in files if not (file.statement.totals or file.layout.skim_rescale)]
    summed = [
        (file.layout.weight, totals) for file in files if file.path in shares and (totals := file.statement.totals)
    ]
    source = summed[0][1].source if summed else "Runs tree"
    if shares:
        result.sum_source = f"the {source}" if len(shares) == len(files) else f"{source}s and events"
    elif rescaled:
        result.sum_source = f"the events, times {rescaled[0]}"
    if others := [totals.weight for weight, totals in summed if weight != totals.weight]:
        result.warnings.append(f"the {source} sums {others[0]}, which is not the weight in use. Give sum_of_weights.")
    if unrecorded and (shares or rescaled):
        result.warnings.append(
            f"some files are skims and others have no {source}. If all are skims, give sum_of_weights."
        )
    elif unrecorded and str((dataset.metadata.model_extra or {}).get("isSkim")).lower() == "true":
        result.warnings.append("isSkim is set, but its files do not say what was skimmed away. Give sum_of_weights.")
    return result


def _sum_of_sample(dataset: str, files: Sequence[Survey], events_sum: float, skipped: int) -> Normalisation:
    """Where every event repeats the sum of its whole sample, that counts once, however many files there are."""
    samples = {sample: file.path for file in reversed(files) for sample in file.statement.samples}
    sample, path = samples.popitem()
    if samples:
        other, other_path = samples.popitem()
        where = f"{path} holds" if path == other_path else f"{path} and {other_path} hold"
        raise InputError(
            f"{dataset}: {where} events of different samples, with {sample.branch} = {sample.sum_of_weights:.10g} and "
            f"{other.sum_of_weights:.10g}. Make each sample a dataset, and give them one process to add them; or give "
            "xsec and sum_of_weights for them together."
        )
    if silent := [file.path for file in files if file.events and not file.statement.samples]:
        raise InputError(
            f"{dataset}: {path} gives its sample's sum of weights in {sample.branch}, and {silent[0]} does not. "
            "Give the whole dataset's sum_of_weights in its metadata."
        )
    result = Normalisation(sample.sum_of_weights, f"the branch {sample.branch}")
    if any(file.layout.weight != file.layout.format.weight for file in files):
        summed = files[0].layout.format.weight
        result.warnings.append(f"{sample.branch} sums {summed}, which is not the weight in use. Give sum_of_weights.")
    elif events_sum > _MOST_OVER_SUM * sample.sum_of_weights:
        result.warnings.append(
            f"its {sample.branch} ({sample.sum_of_weights:g}) is below the sum of the events read ({events_sum:g}). "
            "If that is each file's own sum, or events are listed twice, give sum_of_weights or correct the list."
        )
    if skipped:
        result.warnings.append(
            f"{sample.branch} still counts the {skipped} skipped file(s), so the normalisation is too low. "
            "Give sum_of_weights without their share."
        )
    return result


def _shares_from_runs(
    dataset: str, files: Sequence[Survey], sums: Mapping[str, float], warnings: list[str]
) -> dict[str, float]:
    """What each file adds to the sum of weights, for those whose own events do not tell.

    Tools that split a file give its `Runs` tree to every piece, or to the first and an empty one to the rest.
    """
    pieces: dict[Totals, list[Survey]] = {}
    emptied = []
    for file in files:
        if not (totals := file.statement.totals) or file.layout.skim_rescale:
            continue
        if file.events and not totals.events and not totals.sum_of_weights:
            emptied.append(file)
        elif _is_skim(file, totals, sums[file.path]):
            pieces.setdefault(totals, []).append(file)
        elif totals.events is not None and totals.events < file.events:
            warnings.append(
                f"{file.path} has more events than its {totals.source} counts ({totals.events}), so its own are "
                "summed. If it is a skim, give sum_of_weights."
            )
    if emptied and not pieces:
        warnings.append(
            f"{emptied[0].path} has an empty Runs tree, as a later piece of a split file has, and no first piece is "
            "listed. Its own events are summed; if it is a skim, give sum_of_weights."
        )
    shares = {file.path: 0.0 for file in emptied if pieces}
    for totals, alike in pieces.items():
        once = len(alike) > 1 and _are_one_file(dataset, alike, totals, sums, warnings)
        shares |= {file.path: totals.sum_of_weights / (len(alike) if once else 1) for file in alike}
    return shares


def _is_skim(file: Survey, totals: Totals, events_sum: float) -> bool:
    if totals.events is None or file.layout.model:
        return not math.isclose(totals.sum_of_weights, events_sum, rel_tol=1e-5)
    return totals.events > file.events


def _are_one_file(
    dataset: str, alike: Sequence[Survey], totals: Totals, sums: Mapping[str, float], warnings: list[str]
) -> bool:
    """Files with the same totals are pieces of one, or skims of jobs of one size with equal weights."""
    same = f"{alike[0].path} and {len(alike) - 1} more have the same {totals.source}"
    events = sum(file.events for file in alike)
    if math.isclose(sum(sums[file.path] for file in alike), totals.sum_of_weights, rel_tol=1e-6):
        warnings.append(f"{same}, which their events add up to. It is counted once, as for pieces of one file.")
        return True
    if totals.events is not None and events > totals.events and not alike[0].layout.model:
        warnings.append(
            f"{same}, but too many events to be pieces of one file, so each is counted. "
            "If some are pieces of one, give sum_of_weights."
        )
        return False
    raise InputError(
        f"{dataset}: {same}. If they are pieces of one file, they stand for a sum of weights of "
        f"{totals.sum_of_weights:.10g}; if skims of separate jobs, for {len(alike) * totals.sum_of_weights:.10g}. "
        "Give the whole dataset's sum_of_weights in its metadata."
    )
