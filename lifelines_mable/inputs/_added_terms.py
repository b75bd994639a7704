"""What a fit adds to the design that the user wrote: effects that change, spikes, shared trends."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from .._messages import check_size, listing, warn
from .._typing import Bools, Floats
from ..engine._settings import Settings
from ..engine.likelihood._paths import FEW_EVENTS
from ..engine.model._step_terms import SPIKE, StepTerm
from ..engine.model._strata import members
from ..engine.selection._changing_effects import STEPS, changing_effect, event_steps, whitened
from ..engine.selection._spike_search import find_spikes
from ..engine.selection._time_trends import NOTABLE_SHARE, shared_trends
from ._training import Data, Options
from .design._blocks import Blocks
from .design._matrix import Design
from .design._strata import in_stratum
from .design._width import require_few_columns
from .design.formula._matrix import DesignTerm
from .design.formula._syntax import parse
from .outcome._grid import is_heap
from .table._spelling import meant_name

# Each spike gives every subject two more episodes, so a baseline keeps only so many.
_MAX_SPIKES = 24
# The precision of a weak prior on a spike's log hazard, which has no maximum if nobody outlives it.
_SPIKE_PRIOR = 0.1
_FIX = "If times are rounded, give their step as resolution, or give each event as an interval."


def with_strata_absorbed(data: Data) -> Data:
    """Leave to the baselines the strata's own columns, which ``arm * region`` brings with it."""
    if data.stratum is None:
        return data
    strata, designs, matrix = set(data.columns.strata), [], data.covariates.at_start
    firsts = np.unique(data.stratum, return_index=True)[1][data.stratum]
    for label, design, first in data.design.mains():
        own = [t for block, t in data.terms if block == label and strata & set(t.variables)]
        interacts = any(set(term.variables) - strata for term in own)
        places = [j for term in own if interacts for j in term.places]
        absorbed = (j - first for j in places if (matrix[:, j] == matrix[firsts, j]).all())
        designs.append(replace(design, absorbed=tuple(absorbed)))
    return data._replace(design=data.design.with_mains(designs))


def read_changing_terms(given: object, data: Data) -> list[tuple[str, DesignTerm]]:
    """Return the terms that ``time_varying_effects`` names, each with its block."""
    labels, found = [label for label, *_ in data.design.mains()], {}
    asked = [(labels, given)] if given else []
    if data.transitions and isinstance(given, Mapping):
        asked = [([labels[data.transitions.number(k)]], each) for k, each in given.items()]
    for blocks, formula in asked:
        if not isinstance(formula, str):
            raise TypeError(
                'time_varying_effects must be a formula such as "treated + age", not '
                f"{type(formula).__name__}."
            )
        terms = [(block, term) for block, term in data.terms if block in blocks]
        for wanted in (term for term in parse(formula).terms if term.degree):
            names = {meant_name(factor.expr, data.design.names) for factor in wanted.factors}
            matches = [each for each in terms if _is_named(each[1], names)]
            if not matches:
                known = listing(dict.fromkeys(term.name for _, term in terms)) or "none"
                raise ValueError(
                    f"time_varying_effects names {str(wanted)!r}, which is no term of the model. "
                    f"Add it to the formula, or name one of its terms: {known}."
                )
            found.update({(block, term.name): (block, term) for block, term in matches})
    return list(found.values())


def _is_named(term: DesignTerm, names: set[Hashable]) -> bool:
    """Let a column stand for its transforms, as ``arm`` for ``C(arm)``."""
    return names in (term.factors, set(term.variables)) and len(term.factors) == len(names)


def with_added_terms(
    data: Data, options: Options, changing: list[tuple[str, DesignTerm]], is_auto: bool = False
) -> tuple[Data, Options]:
    """Add all terms that are steps in time, and tell which ridges are to be estimated."""
    plain, designs, is_plain = [], [], ~data.design.is_bend & ~data.design.is_absorbed
    is_fixed = options.settings.keeps_instants
    for k, (label, design, first) in enumerate(data.design.mains()):
        own, steps = slice(first, first + len(design.columns)), list(_trends(data, options))
        terms = [term for block, term in changing if block == label]
        if terms and design.learnt.entangled:
            raise ValueError(
                f"In the formula, {listing(sorted(design.learnt.entangled))} depends on the other "
                "rows, so no effect can change with time. Compute that column beforehand."
            )
        for term in terms:
            places = [j - first for j in term.places if is_plain[j]]
            loadings = whitened(data.matrix[:, own], data.matrix_weights, places)
            steps.append(changing_effect(term.name, event_steps(data.seen_by(k), STEPS), loadings))
        plain.append(design := replace(design, steps=tuple(step for step in steps if step.width)))
        # Unless the clock's origin is known, no heap can be placed on it.
        is_reset = data.transitions and data.transitions.is_reset(k)
        if not (is_fixed or is_reset or data.observations.as_windows.origin.any()):
            design = _with_spikes(design, data, k, data.matrix[:, own], is_plain[own])
        designs.append(design)
    blocks = data.design.with_mains(designs)
    if not is_fixed and _is_heaped(data, blocks):
        blocks = data.design.with_mains(plain)
        options = options._replace(settings=replace(options.settings, degrees=(0,)))
    if changing:
        require_few_columns(len(blocks.columns))
        request = f"time_varying_effects on {STEPS} steps for {len(data.matrix):,} rows"
        check_size(
            STEPS * len(data.matrix) * len(blocks.columns), request, "Let fewer terms change."
        )
    penalizer, start, held = map(blocks.padded, (options.penalizer, options.start, options.held))
    held, shrunk, ridge = held | blocks.is_absorbed, np.zeros(held.size, dtype=int), 0.0 * start
    for number, (_, design, first) in enumerate(blocks.parts() if is_auto else (), 1):
        shrunk[first : first + len(design.columns)] = number
    for _, curve in blocks.penalised():
        shrunk[curve.bends] = shrunk.max() + 1
    for step, _, place in blocks.steps:
        if step.kind == SPIKE and step.loadings is None:
            ridge[place : place + step.width] = _SPIKE_PRIOR / data.observations.weights.sum()
    x0 = None if options.x0 is None else blocks.padded(options.x0)
    options = options._replace(penalizer=penalizer, start=start, held=held, x0=x0)
    options = options._replace(ridge=ridge, shrunk=shrunk * ~held)
    return data.with_design(blocks.padded(data.matrix), blocks) if blocks.steps else data, options


def obstacle_to_trends(design: Blocks, settings: Settings) -> str | None:
    """Return None if a fit can take `shared_trends` as nuisance terms, or else what to change."""
    if design.places:
        return "Test it on one kind of event with MABLEPHFitter"
    if settings.link.regresses_log_time:
        # Under AFT the baseline is read at each subject's own exposure, so no mean cancels the
        # trend.
        return "Test it with MABLEPHFitter" + ", without ancillary" * (design.sigma is not None)
    if settings.degrees is not None and not settings.is_smooth:
        return "Leave degree out to get the default baseline"
    if design.main.learnt.entangled:
        return "Compute the formula's columns beforehand to get a fit"
    return None


def _trends(data: Data, options: Options) -> Iterator[StepTerm]:
    if not obstacle_to_trends(data.design, options.settings):
        names = data.design.main.columns
        if trends := shared_trends(data.covariates, data.observations, names, NOTABLE_SHARE):
            yield trends


def _is_heaped(data: Data, blocks: Blocks) -> bool:
    """Warn if most events are tied instants and no spikes. A flexible density would chase those."""
    lower, upper, *_ = rows = data.observations
    counts = data.columns.subjects_in(rows) * (np.isfinite(upper) & ~np.isin(upper, blocks.spikes))
    times, places = np.unique(upper[lower == upper], return_inverse=True)
    heaps = np.bincount(places, counts[lower == upper]).astype(float)
    if is_heaped := times.size > 1 and 2 * heaps @ is_heap(heaps) > counts.sum():
        warn(f"Most exact times are tied, so the baseline is parametric, and may be off. {_FIX}")
    return bool(is_heaped)


def _with_spikes(design: Design, data: Data, k: int, matrix: Floats, is_plain: Bools) -> Design:
    """Give each spike of each stratum a level. All share their slopes on the covariates."""
    rows, grid, found, left = data.seen_by(k), data.columns.grid, [], 0.0
    rows = rows if data.has_counts else rows._replace(weights=np.sign(rows.weights))
    is_event = data.transitions.events[k] if data.transitions else np.isfinite(rows.upper)
    strata = members(data.stratum) if data.stratum is not None else [np.arange(is_event.size)]
    for i, own in enumerate(strata):
        times, counts = find_spikes(rows.take(own), is_event[own], grid and grid.step)
        kept = np.argsort(-counts, kind="stable")[:_MAX_SPIKES]
        left += (rest := rows.weights[own] @ is_event[own] - counts[kept].sum())
        # A transition without other events gets a pseudo-subject, as a rare one does.
        is_alone = bool(kept.size and rest < FEW_EVENTS and not data.transitions)
        if times.size > kept.size:
            where = in_stratum(None if data.strata is None else data.strata[i : i + 1])
            warn(f"Only the {kept.size} largest of {times.size} spikes{where} are fitted. {_FIX}")
        found += [(i, time) for time in np.sort(times[kept]).tolist() if not is_alone]
    if not found:
        return design
    owners, times = map(np.array, zip(*found, strict=True))
    starts, values = np.unique(times), np.zeros((len(strata), np.unique(times).size, times.size))
    values[owners, starts.searchsorted(times), np.arange(times.size)] = 1.0
    steps = [StepTerm(SPIKE, tuple(times.tolist()), starts, values)]
    if (loadings := whitened(matrix, data.matrix_weights, np.flatnonzero(is_plain).tolist())).size:
        steps.append(StepTerm(SPIKE, ("slopes",), starts, values.sum(2, keepdims=True), loadings))
    absorbed = design.absorbed if left else tuple(range(len(design.columns)))
    return replace(design, steps=(*design.steps, *steps), absorbed=absorbed)
