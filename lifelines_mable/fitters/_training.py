"""How the fitters with coefficients read a table and their arguments."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from .._messages import read_switch, warn
from ..engine._settings import Settings
from ..inputs._added_terms import read_changing_terms, with_added_terms, with_strata_absorbed
from ..inputs._data_checks import check_data
from ..inputs._labels_read import describe_labels
from ..inputs._training import Data, Options, read_training_table, with_terms
from ..inputs.design._blocks import (
    Blocks,
    learn_blocks,
    learn_transition_blocks,
    read_formulas,
    read_source,
)
from ..inputs.design._missing import naming_all_missing
from ..inputs.design._subgroups import read_factors
from ..inputs.design.formula._syntax import has_intercept
from ..inputs.options._arguments import TableArguments
from ..inputs.options._coefficients import is_auto, read_penalizer, read_start, read_x0, restraint
from ..inputs.options._combinations import refuse_combinations
from ..inputs.outcome._roles import CensoringKind, OutcomeColumns
from ..inputs.table._frames import with_headers
from ._coefficients import FitterWithCoefficients, column_name


class TableFitter(FitterWithCoefficients):
    """Reads the arguments of a fit."""

    x0: Any
    covariance: str
    model_ancillary = False

    id_col = column_name("id")
    start_col = column_name("start")

    @property
    def strata(self) -> list[Hashable] | None:
        """The columns that the fit is stratified by, or None."""
        result = self._stored_result
        return None if result is None else list(result.columns.strata) or None

    def _read_settings(self) -> Settings:
        raise NotImplementedError

    def _columns(self, arguments: TableArguments, censoring: CensoringKind) -> OutcomeColumns:
        return arguments.columns(censoring)

    def _fit_table(self, arguments: TableArguments, censoring: CensoringKind) -> Self:
        read = partial(self._read_fit, arguments, censoring)
        self._fit_data(read, arguments.timeline, arguments.show_progress)
        return self

    def _read_fit(
        self, arguments: TableArguments, censoring: CensoringKind
    ) -> tuple[Data, Options]:
        settings, held = self._read_settings(), arguments.fixed_params
        by_default = read_switch("model_ancillary", self.model_ancillary)
        sigma = read_source("ancillary", arguments.ancillary, default=by_default)
        cure = read_source("cure", arguments.cure)
        columns = self._columns(arguments, censoring)
        changes = arguments.time_varying_effects
        refuse_combinations(settings, sigma is not None, cure is not None, columns, bool(changes))
        main = arguments.df.columns if arguments.formula is None else arguments.formula
        mains = main.values() if isinstance(main, Mapping) else [main]
        sources = *(arguments.df.columns if each is None else each for each in mains), sigma, cure
        df, data = read_training_table(arguments.table, columns, settings.keeps_instants, sources)
        shared = data.columns, (weights := data.matrix_weights), restraint(self.penalizer, held)
        with naming_all_missing(df, sources, data.columns.names):
            if data.transitions is None:
                matrix, design, messages = learn_blocks(df, main, (sigma, cure), *shared)
            else:
                formulas = read_formulas(arguments.formula, data.transitions)
                matrix, design, messages = learn_transition_blocks(df, formulas, *shared)
        data = data.with_design(matrix, design)
        subjects = df if data.histories is None else df.take(data.histories.firsts)
        data = with_strata_absorbed(with_terms(data, subjects))
        options = self._read_options(settings, arguments, data.design, data)
        x0 = read_x0(self.x0, df, design, weights)
        options = options._replace(x0=x0, covariance=self.covariance)
        labels = describe_labels(df, data.columns, design, data.observations)
        messages += [*check_data(df, data, settings), *self._idle_options(design)]
        if self.model_ancillary and arguments.ancillary is False:
            warn("ancillary=False has no effect beside model_ancillary=True. Leave one out.")
        warn(*messages)
        factors = read_factors(with_headers(df, design.names), design.names, data.histories)
        changing = read_changing_terms(changes, data)
        data, options = with_added_terms(data, options, changing, is_auto(self.penalizer))
        data = with_terms(data, subjects) if data.design.steps else data
        return data._replace(labels_read=labels, factors=factors), options

    def _read_options(
        self, settings: Settings, arguments: TableArguments, design: Blocks, data: Data
    ) -> Options:
        robust = read_switch("robust", arguments.robust)
        if self.l1_ratio and is_auto(self.penalizer):
            raise ValueError('penalizer="auto" estimates a ridge. Leave l1_ratio out.')
        return Options(
            settings,
            read_penalizer(self.penalizer, design, self._block),
            float(self.l1_ratio),
            *read_start(arguments.initial_point, arguments.fixed_params, design, self._block),
            robust=robust or data.clusters is not None or data.columns.is_sampled,
        )

    def _idle_options(self, design: Blocks) -> Iterator[str]:
        """Yield a warning for each argument that cannot have the effect that it asks for."""
        if self.l1_ratio and not np.any(self.penalizer):
            yield "l1_ratio has no effect while penalizer is 0. Set a penalizer, or leave it out."
        for formula in dict.fromkeys(each.formula for _, each, _ in design.mains()):
            if formula is not None and not has_intercept(formula):
                yield (
                    f"The formula {formula!r} drops the intercept, which has no effect: the "
                    "baseline always holds one, and levels keep their reference. Leave that out."
                )
