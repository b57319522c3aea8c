"""--interaction with a file in place of a covariate's name, as tensorQTL takes it."""

import os
from dataclasses import replace

from hetqtl.errors import InputError, examples
from hetqtl.io.inputs.formats import open_layout
from hetqtl.io.inputs.sources import expanded
from hetqtl.io.rules import Rules
from hetqtl.options import Options
from hetqtl.settings import Inputs, Source


def with_interaction_file(inputs: Inputs, options: Options) -> tuple[Inputs, Options]:
    """The same run with any such file among the covariates, and its covariate named.

    A covariate's name comes first, even if a file has that name too.
    """
    file = options.interaction
    if file is None or not os.path.isfile(file):
        return inputs, options
    rules, tables = Rules("covariates", options), expanded(inputs.covariates)
    if any(file in names for table in tables for names in _labels(table, rules)):
        return inputs, options
    columns, rows = _labels(file, rules)
    if len(names := min(columns, rows, key=len)) != 1:
        raise InputError(
            f"{file}: has the covariates {examples(names)}, and a run tests one interaction. Give "
            "the file as --covariates, and one of those names as --interaction."
        )
    if not any(isinstance(each, os.PathLike) and os.path.samefile(each, file) for each in tables):
        tables.append(file)
    return replace(inputs, covariates=tables), replace(options, interaction=names[0])


def _labels(source: Source, rules: Rules) -> tuple[list[str], list[str]]:
    """Those of a table's columns, and those of its rows. Either may be the covariates'."""
    layout = open_layout(source, rules)
    return [layout.table.header[j] for j in layout.values], layout.table.columns([layout.ids])[1][0]
