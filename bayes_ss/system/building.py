"""From components and data to the blocks of a problem."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_ss.data.sample import Sample
from bayes_ss.errors import DataError, ModelError, listing, suggestion
from bayes_ss.messages import Y, of_table
from bayes_ss.system.aggregation import CumulatorBlock, add_error_states
from bayes_ss.system.blocks import Block
from bayes_ss.system.context import Context
from bayes_ss.system.parts import Correlating, Part, noise_in_signal, reserved_columns
from bayes_ss.system.scenario import apply_scenario
from bayes_ss.system.shocks import Shock, shocks_of
from bayes_ss.system.varying import apply_varying_scales


def build_blocks(
    parts: Mapping[str, Part], sample: Sample, scaled_to: int, is_first_estimate: bool
) -> list[Block]:
    """Components check the data only once, and not again for a forecast or for later data."""
    blocks = []
    shocks: dict[str, Shock] = {}
    for name, part in sorted(parts.items(), key=lambda item: isinstance(item[1], Correlating)):
        context = _context_of(name, parts, sample, scaled_to)
        context = replace(context, shocks=dict(shocks))
        if is_first_estimate:
            part.check(context)
        block = part.block(context)
        shocks |= shocks_of(block)
        shocks |= {key: own._replace(is_correlated=True) for key, own in block.correlated.items()}
        apply_varying_scales(block)
        _refuse_examples_as_data(block)
        apply_scenario(block)
        blocks.append(block)
    _require_distinct_names(blocks)
    _require_every_column_used(blocks, sample)
    _refuse_lags_of_aggregates(blocks, sample)
    add_error_states(blocks)
    return blocks


def _context_of(name: str, parts: Mapping[str, Part], sample: Sample, scaled_to: int) -> Context:
    part = parts[name]
    series = sample.series
    described = part.series or series
    for label in described:
        if label not in series:
            raise DataError(
                Y
                + f" has no column '{label}', which '{name}' describes. {suggestion(label, series)}"
            )
    rows = np.array([series.index(label) for label in described])
    sharing = [other for other in parts.values() if set(described) & set(other.series or series)]
    has_level = any(other.holds_level for other in sharing if other is not part)
    has_constant = any(other.holds_constant for other in sharing)
    reserved = reserved_columns(parts)
    in_signal = noise_in_signal(name, parts, series)
    return Context(name, sample, rows, scaled_to, has_level, reserved, has_constant, in_signal)


def _refuse_examples_as_data(block: Block) -> None:
    """A component that took a symbolic column for numbers would not follow its changes."""
    declared = {parameter.name for parameter in block.parameters}
    for name, found in block.context.sample.inputs.items():
        if found.column in block.columns and name not in declared:
            raise ModelError(
                f"The column '{found.column}' of X is a PyMC variable, but '{block.context.name}' "
                "needs numbers there. Regression, DynamicRegression and Offset take variables."
            )


def _refuse_lags_of_aggregates(blocks: Sequence[Block], sample: Sample) -> None:
    if sample.aggregations and any(block.lags for block in blocks):
        raise ModelError(
            "TimeVaryingAR and past use the observed steps, which an Aggregate does not "
            "have. Use ARIMA."
        )


def _require_distinct_names(blocks: Sequence[Block]) -> None:
    outputs = [output.name for block in blocks for output in block.outputs]
    outputs += [block.error_name for block in blocks if block.error_name]
    parameters = [
        parameter.name
        for block in blocks
        for parameter in block.parameters
        if parameter.input is None or parameter.input.column is None  # blocks share a regressor
    ]
    for names in (outputs, parameters):
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ModelError(
                f"Two components report {listing(repeated)}. Give one of them another name=."
            )


def _require_every_column_used(blocks: Sequence[Block], sample: Sample) -> None:
    if sample.X is not None:
        used = {column for block in blocks for column in block.context.sources(block.columns)}
        if unused := [column for column in sample.X.columns if column not in used]:
            raise DataError(
                f"No component uses the column {listing(unused)}"
                + of_table("X")
                + ". Drop it, or add it to a Regression."
            )
    for row, name in enumerate(sample.series):
        own = [block for block in blocks if row in block.context.rows and not block.correlated]
        if all(isinstance(block, CumulatorBlock) for block in own):
            raise DataError(
                f"No component describes the column '{name}'"
                + of_table("y")
                + ". Drop it, or add it to series=."
            )
        noisy = (block for block in own if row in block.context.rows[block.with_errors])
        errors = [block.context.name for block in noisy if block.error_name]
        if len(errors) > 1:
            raise ModelError(
                f"{listing(errors)} are both the observation noise of '{name}'. Keep one."
            )
