"""The sufficient statistics of a regression."""

from dataclasses import replace

import numpy as np

from pymc_censexp.regression.rows.observations import Observations, equal_rows, one_row_of_each


class Cells:
    """Sets of rows with equal covariates and group, and the few records that stand for each.

    `of_row` and `of_record` give the cell of each row and of each record. Every other array has an
    entry for each cell, and `model` is that of the records. `of_given` has a cell for each row as
    it came, and the same one for all that differ only in the piece in which they end.
    """

    def __init__(self, data: Observations) -> None:
        key = data.cell * max(len(data.group_levels), 1) + data.group_codes
        self.of_row = np.unique(key, return_inverse=True)[1]
        example = one_row_of_each(self.of_row)
        coded = data.coded()
        self.matrix = coded.matrix[example]
        self.offset = coded.offset[example]
        self.loc_matrix = coded.loc_matrix[example]
        self.columns = data.basis.columns[example]
        self.group = data.group_codes[example]

        self.of_given = self.of_row[data.last_part]
        if data.pieces:
            of_formula = self.matrix[:, : -len(data.pieces.breaks)]
            alike = equal_rows(np.column_stack([of_formula, self.offset, self.group]))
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
        self.model = replace(
            data.model,
            records=self.records,
            columns=self.columns[self.of_record],
            offset=self.offset[self.of_record],
            loc_matrix=self.loc_matrix[self.of_record],
            recorded_share_clocked=data.records.share_clocked,
        )
