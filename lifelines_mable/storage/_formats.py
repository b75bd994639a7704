"""The stored form of a fitter: builtins and arrays, under a format version.

Keys are spelled out, so that renaming a field cannot change the format unnoticed. To change
it, raise `FORMAT_VERSION`, add a step to `_migrations.py`, and add a fixture.
"""

from dataclasses import replace
from typing import Any

from scipy import sparse

from ..engine._settings import Settings
from ..engine.likelihood._observations import Observations, Windows
from ..engine.model._effects import Covariates, Effects, Histories
from ..engine.model._layout import Extras
from ..engine.model._links import LINKS, Link
from ..engine.model._parameters import Model
from ..engine.model._prior import Prior
from ..engine.model._step_terms import StepTerm
from ..engine.model._strata import JointModel, join_strata
from ..engine.model._transforms import TRANSFORMS
from ..engine.selection._criteria import DegreePath
from ..inference._result import Convergence, Result, ShortGroup, TermCheck
from ..inference.covariance._few_units import FewUnits
from ..inference.covariance._pooling import Candidate, Factored
from ..inputs._training import Options
from ..inputs.design._blocks import Blocks, TransitionBlocks
from ..inputs.design._matrix import Design
from ..inputs.design._variables import Variable
from ..inputs.design.formula._evaluation import Learnt
from ..inputs.outcome._grid import Grid
from ..inputs.outcome._groups import LabelledGroups
from ..inputs.outcome._roles import OutcomeColumns
from ..inputs.outcome._transitions import LabelledTransitions
from ._migrations import State, migrated
from ._packing import PANDAS_TYPES, pack, unpack

FORMAT_VERSION = 18
_KEYS: dict[type, str] = {
    Result: "centre scale coef_covariance log_likelihood n_parameters tau fitted_at "
    "coef_df term_statistics inflation clusters timeline n_blank_rows warnings merged bias_step "
    "of_pseudo_subjects",
    Options: "penalizer l1_ratio start held x0 covariance robust ridge shrunk",
    Settings: "degrees criterion tau solver open_ended dispersion",
    Model: "coef location log_spread weights has_tail",
    Prior: "degree size dispersion pivot",
    Effects: "eta sigma cure",
    Design: "columns formula absorbed",
    Learnt: "transform_state summaries factor_levels reduced entangled",
    Variable: "name kind levels typical labels",
    OutcomeColumns: "censoring lower upper duration event weights entry cluster weights_type unit "
    "id start has_stops strata limit origin growth_rate dated timed day_first "
    "frailty entry_by cause censored resolution last died clock",
    LabelledTransitions: "follows resets has_paths codes ends n_strata",
    Grid: "step zero enters_within heaps",
    LabelledGroups: "codes weights enter_together",
    FewUnits: "df between excess unsupported",
    ShortGroup: "membership is_free end",
    Histories: "starts offsets",
    StepTerm: "kind names starts values loadings",
    Observations: "lower upper entry weights",
    Windows: "lower upper entry limit origin growth",
    DegreePath: "degrees log_likelihood aic bic change_point converged transforms sizes weights",
    TermCheck: "check term p",
    Convergence: "converged iterations kkt_residual",
}


def to_state(attributes: State, result: Result | None) -> State:
    """Return a fitter's attributes and fit without any class of this package or of pandas."""
    tables = {key: pack(v) for key, v in attributes.items() if isinstance(v, PANDAS_TYPES)}
    return {
        "format_version": FORMAT_VERSION,
        "attributes": {key: value for key, value in attributes.items() if key not in tables},
        "tables": tables,
        "fit": None if result is None else _fit_state(result),
    }


def from_state(state: State) -> tuple[State, Result | None]:
    """Undo `to_state`, in any format up to today's."""
    version, fit = state["format_version"], state["fit"]
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This fitter was stored in format {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade lifelines_mable."
        )
    tables = {key: unpack(value) for key, value in state.get("tables", {}).items()}
    attributes = state["attributes"] | tables
    attributes.pop("_default_selection", None)
    return attributes, None if fit is None else _result_from(migrated(fit, version))


def _fit_state(result: Result) -> State:
    settings, windows, groups = result.options.settings, result.observations.windows, result.groups
    own, fits = result.transitions, list(map(_fit_state, result.by_transition))
    return {
        "result": _plain(result),
        "options": _plain(result.options),
        "settings": _plain(settings),
        "link": settings.link.name,
        "requested_transform": None if settings.transform is None else settings.transform.name,
        "candidates": list(map(_candidate_state, result.candidates)),
        "degree_paths": list(map(_plain, result.degree_paths)),
        "blocks": {
            key: _design_state(design)
            for key in ("main", "sigma", "cure")
            if (design := getattr(result.design, key)) is not None
        },
        "effects": _plain(result.effects.by_episode),
        "offset": None if result.offset is None else _plain(result.offset.by_episode),
        "paths": None if result.effects.histories is None else _plain(result.effects.histories),
        "strata": None if result.strata is None else pack(result.strata),
        "stratum": result.effects.stratum,
        "columns": _plain(result.columns),
        "observations": _plain(result.observations),
        "windows": windows and _plain(windows),
        "grid": result.columns.grid and _plain(result.columns.grid),
        "recorded": result.recorded and _plain(result.recorded.as_given),
        "labels": pack(result.labels),
        "factors": None if result.factors is None else pack(result.factors),
        "groups": groups and _plain(groups) | {"labels": pack(groups.labels)},
        "covariates": result.covariates and result.covariates.matrix,
        "term_check": result.term_check and _plain(result.term_check),
        "time_check": result.time_check and _plain(result.time_check),
        "few_units": result.few_units and _plain(result.few_units),
        "short_follow_up": list(map(_plain, result.short_follow_up)),
        "convergence": _plain(result.convergence),
        "causes": own and _plain(own) | {"labels": pack(own.labels), "fits": fits},
    }


def _result_from(state: State) -> Result:
    link = LINKS[state["link"]]
    settings = Settings(link, TRANSFORMS.get(state["requested_transform"]), **state["settings"])
    designs = {key: _design_from(each) for key, each in state["blocks"].items()}
    groups, matrix = state["groups"], state["covariates"]
    blocks = Blocks(designs["main"], designs.get("sigma"), designs.get("cure"), groups is not None)
    windows = state["windows"] and Windows(**state["windows"])
    histories = None if state["paths"] is None else Histories(**state["paths"])
    chosen, *others = (_candidate_from(each, link, blocks.extras) for each in state["candidates"])

    def effects(key: str) -> Effects:
        return Effects(**state[key]).along(histories, state["stratum"])

    result = Result(
        options=Options(settings, **state["options"]),
        model=chosen.model,
        covariance=chosen.covariance,
        others=tuple(others),
        design=blocks,
        effects=effects("effects"),
        offset=None if state["offset"] is None else effects("offset"),
        columns=OutcomeColumns(**state["columns"], grid=state["grid"] and Grid(**state["grid"])),
        observations=Observations(**state["observations"], windows=windows),
        recorded=state["recorded"] and Observations(**state["recorded"]),
        labels=unpack(state["labels"]),
        factors=state["factors"] and unpack(state["factors"]),
        strata=None if state["strata"] is None else unpack(state["strata"]),
        degree_paths=tuple(DegreePath(**each) for each in state["degree_paths"]),
        convergence=Convergence(**state["convergence"]),
        term_check=state["term_check"] and TermCheck(**state["term_check"]),
        time_check=state["time_check"] and TermCheck(**state["time_check"]),
        few_units=state["few_units"] and FewUnits(**state["few_units"]),
        short_follow_up=tuple(ShortGroup(**each) for each in state["short_follow_up"]),
        groups=groups and LabelledGroups(**groups | {"labels": unpack(groups["labels"])}),
        covariates=None if matrix is None else Covariates(matrix, histories, state["stratum"]),
        **state["result"],
    )
    return result if state["causes"] is None else _with_transitions(result, **state["causes"])


def _with_transitions(result: Result, labels: State, fits: list[State], **rows: Any) -> Result:
    names, parts = unpack(labels), list(map(_result_from, fits))
    designs = zip(names.tolist(), (part.design.main for part in parts), strict=True)
    design = TransitionBlocks(by_transition=tuple(designs))
    stored = LabelledTransitions(**rows, labels=names)
    transitions = design.for_transitions(stored, result.observations)
    each = tuple(part.options.settings for part in parts)
    settings = replace(result.options.settings, by_transition=each)
    return replace(
        result,
        options=result.options._replace(settings=settings),
        design=design,
        model=JointModel.of(result.model.strata),
        transitions=transitions,
        by_transition=tuple(replace(p, name=transitions.name(k)) for k, p in enumerate(parts)),
    )


def _candidate_state(candidate: Candidate) -> State:
    weight, model, covariance = candidate
    baselines = [
        {"transform": m.transform.name, "model": _plain(m), "prior": m.prior and _plain(m.prior)}
        for m in model.strata
    ]
    state = {"weight": weight, "baselines": baselines, "covariance": covariance}
    if isinstance(covariance, Factored):
        factors = covariance.root, covariance.filling
        state["covariance"] = [((f.data, f.indices, f.indptr), f.shape) for f in factors]
    return state


def _candidate_from(state: State, link: Link, extras: Extras) -> Candidate:
    def baseline(each: State) -> Model:
        prior = each["prior"] and Prior(**each["prior"])
        return Model(
            link, TRANSFORMS[each["transform"]], extras=extras, prior=prior, **each["model"]
        )

    models, covariance = list(map(baseline, state["baselines"])), state["covariance"]
    if isinstance(covariance, list):
        covariance = Factored(*(sparse.csr_array(*factor) for factor in covariance))
    return Candidate(state["weight"], join_strata(models), covariance)


def _design_state(design: Design) -> State:
    variables = [_plain(variable) for variable in design.variables]
    state = {"design": _plain(design), "learnt": _plain(design.learnt), "variables": variables}
    return state | {"steps": list(map(_plain, design.steps))}


def _design_from(state: State) -> Design:
    variables = tuple(Variable(**variable) for variable in state["variables"])
    steps = tuple(StepTerm(**term) for term in state["steps"])
    return Design(variables, steps=steps, learnt=Learnt(**state["learnt"]), **state["design"])


def _plain(record: object) -> State:
    return {key: getattr(record, key) for key in _KEYS[type(record)].split()}
