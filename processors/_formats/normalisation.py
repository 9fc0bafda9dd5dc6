"""Scaling a dataset to cross-section × luminosity, with a record of where each number came from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from energypeak._config.fileset import Dataset
from energypeak._errors import InputError
from energypeak.processors._formats.survey import Survey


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
    result = _sum_of_weights(dataset, files, sums, skipped)
    if xsec := dataset.metadata.cross_section_fb:
        result.xsec_fb, result.xsec_source = xsec, "the fileset"
    elif any(file.events for file in files) and all(file.xsec_fb for file in files):
        stated = [file.xsec_fb or 0.0 for file in files]
        total = sum(xsec * file.events for xsec, file in zip(stated, files, strict=True))
        result.xsec_fb, result.xsec_source = (total / sum(file.events for file in files), "the Les Houches header")
        if max(stated) > 1.2 * min(stated):
            result.warnings.append(
                f"its files state cross-sections from {min(stated):.4g} to {max(stated):.4g} fb, and their mean is "
                "used. If they are different processes, make each a dataset."
            )
    if result.xsec_fb and not result.sum_of_weights > 0:
        if any(file.events for file in files):
            raise InputError(
                f"{dataset.name}: the sum of weights is {result.sum_of_weights:g}, so it cannot be normalised. "
                "Give sum_of_weights in its metadata, or set input.weight."
            )
        result.xsec_fb = result.xsec_source = None
    return result


def _sum_of_weights(
    dataset: Dataset, files: Sequence[Survey], sums: Mapping[str, float], skipped: int
) -> Normalisation:
    if explicit := dataset.metadata.sum_of_weights:
        result = Normalisation(explicit, "the fileset")
        if sum(sums.values()) > 1.1 * explicit:  # negative weights can make a skim's sum a little larger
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
    skims = {file.path: file.totals.sum_of_weights for file in files if file.totals and _is_skim(file, sums[file.path])}
    source = "the events" if not skims else "the Runs tree" if len(skims) == len(files) else "Runs trees and events"
    result = Normalisation(sum(skims.get(file.path, sums[file.path]) for file in files), source)
    if skims and any(file.layout.weight != file.layout.dialect.weight for file in files):
        result.warnings.append("the Runs tree sums genWeight, which is not the weight in use. Give sum_of_weights.")
    if skims and any(file.totals is None for file in files):
        result.warnings.append(
            "some files are skims and others have no Runs tree. If all are skims, give sum_of_weights."
        )
    return result


def _is_skim(file: Survey, events_sum: float) -> bool:
    if file.totals is None:
        return False
    if file.totals.events is None:
        return not math.isclose(file.totals.sum_of_weights, events_sum, rel_tol=1e-5)
    return file.totals.events > file.events
