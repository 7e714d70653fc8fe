"""The sufficient statistics of a regression."""

from dataclasses import replace

import numpy as np

from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each


class Cells:
    """Sets of rows with equal covariates and groups, and the few records that stand for each.

    `of_row` and `of_record` give the cell of each row and of each record. Every other array has an
    entry for each cell, and `model` is that of the records. `of_given` has a cell for each row as
    it came, and the same one for all that differ only in the piece in which they end. Under
    cumulative exposure a row's law depends on its history, so each row is a cell.
    """

    def __init__(self, data: Observations) -> None:
        coded = data.coded()
        self.of_row = np.arange(len(coded)) if data.steps else data.cell
        if data.groups:
            self.of_row = equal_rows(np.column_stack([self.of_row, coded.of_groups]))
        example = one_row_of_each(self.of_row)
        self.coded = coded[example]
        self.matrix = self.coded.matrix
        self.offset = self.coded.offset
        self.loc_matrix = self.coded.loc_matrix
        self.columns = data.basis.columns[example]

        self.of_given = self.of_row[data.last_part]
        if data.pieces:
            of_formula = self.matrix[:, : -len(data.pieces.breaks)]
            alike = equal_rows(np.column_stack([of_formula, self.offset, self.coded.of_groups]))
            self.of_given = one_row_of_each(alike)[alike][self.of_given]

        self.units = np.bincount(self.of_row, data.records.count).astype(float)
        self.failures = np.bincount(self.of_row, data.failures).astype(float)
        self.exposure = np.bincount(self.of_row, data.exposure).astype(float)
        self.bounds = data.records.bounds(self.of_row)
        if data.family.is_memoryless:
            few = data.records.collapsed(data.loc, self.of_row, own_locs=data.rule.moves)
        else:
            few = data.records.merged_within(self.of_row)
        self.records, self.of_record = few
        of_shapes = data.model.shape_columns.items()
        self.model = replace(
            data.model,
            shape_columns={name: x[example[self.of_record]] for name, x in of_shapes},
            records=self.records,
            columns=self.columns[self.of_record],
            offset=self.offset[self.of_record],
            loc_matrix=self.loc_matrix[self.of_record],
            recorded_share_clocked=data.model.share_clocked,
        )
