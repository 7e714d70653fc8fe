"""The sufficient statistics of a regression."""

import numpy as np

from pymc_censexp.engine.model import Joint
from pymc_censexp.regression.rows.observations import Observations, one_row_of_each


class Cells:
    """Sets of rows with equal covariates and group, and the few records that stand for each."""

    def __init__(self, rows: Observations) -> None:
        key = rows.cell * max(len(rows.group_levels), 1) + rows.group_codes
        self.of_row = np.unique(key, return_inverse=True)[1]
        example = one_row_of_each(self.of_row)
        self.matrix, self.group = rows.covariates.matrix[example], rows.group_codes[example]
        self.offset = np.broadcast_to(rows.covariates.offset, len(key))[example]
        self.loc_matrix, self.rule = rows.loc_matrix[example], rows.rule
        self.units = np.bincount(self.of_row, rows.records.count).astype(float)
        self.failures = np.bincount(self.of_row, rows.failures).astype(float)
        self.exposure = np.bincount(self.of_row, rows.exposure).astype(float)
        self.bounds = rows.records.bounds(self.of_row)
        self.records, self.of_record = rows.records.collapsed(
            rows.loc, self.of_row, own_locs=rows.rule.moves
        )
        at, self.columns = self.of_record, rows.basis.columns[example]
        self.joint = Joint(
            self.records,
            self.columns[at],
            self.offset[at],
            self.loc_matrix[at],
            self.rule,
            rows.records.share_clocked,
        )
