"""The switchless array as a resistor network (Fig. 5 of the paper).

Every site joins its row to its column. As in the paper, each line reaches the chip through one
lumped resistance. The chip holds all rows and all columns but the selected one at ground.
"""

from typing import NamedTuple

import numpy as np

from bci.core.arrays import Floats


class Coupling(NamedTuple):
    """A site's transfer conductance changes by the sum of these, each times a change in siemens.

    The changes are the site's own, its row's, its column's and the whole array's.
    """

    own: Floats
    row: Floats
    column: Floats
    array: Floats


class Network:
    """The nodal solution for conductances of shape (..., n_rows, n_columns).

    Attributes:
        transfer_s: The current out of row r for one volt on column c.
        row_v: The voltage on row r for one volt on column c.
        row_admittance_s: What each row's preamplifier sees at its input.
    """

    def __init__(self, sites_s: Floats, row_ohm: float, column_ohm: float) -> None:
        n_rows, n_columns = sites_s.shape[-2:]
        rows, columns = slice(0, n_rows), slice(n_rows, None)
        row_sum_s, column_sum_s = sites_s.sum(axis=-1), sites_s.sum(axis=-2)
        # Each node's equation is multiplied by its line's resistance, so that zero ohms is allowed.
        nodes = np.arange(n_rows + n_columns)
        matrix = np.zeros((*sites_s.shape[:-2], len(nodes), len(nodes)))
        matrix[..., rows, columns] = -row_ohm * sites_s
        matrix[..., columns, rows] = -column_ohm * sites_s.swapaxes(-1, -2)
        matrix[..., nodes, nodes] = 1 + np.concatenate(
            [row_ohm * row_sum_s, column_ohm * column_sum_s], axis=-1
        )
        volts = np.linalg.inv(matrix)  # [node, driven line]
        self.row_v, self._column_v = volts[..., rows, columns], volts[..., columns, columns]
        self._row_back_v, self._column_back_v = volts[..., rows, rows], volts[..., columns, rows]
        self.transfer_s = sites_s @ self._column_v - row_sum_s[..., None] * self.row_v
        self.row_admittance_s = row_sum_s * np.einsum("...rr->...r", self._row_back_v) - np.einsum(
            "...rc,...cr->...r", sites_s, self._column_back_v
        )

    def coupling(self) -> Coupling:
        """Return the sensitivities of one network, each averaged over its group of sites.

        By reciprocity, site (i, j) moves the transfer of (r, c) by the voltage across it when
        column c is driven, times the voltage across it when row r is driven.
        """
        n_rows, n_columns = self.row_v.shape
        forward = self._column_v[None] - self.row_v[:, None]  # [i, j, c]
        backward = self._row_back_v[:, None] - self._column_back_v[None]  # [i, j, r]
        own = np.einsum("rcc,rcr->rc", forward, backward)
        in_row = np.einsum("rjc,rjr->rc", forward, backward) - own
        in_column = np.einsum("icc,icr->rc", forward, backward) - own
        in_all = backward.reshape(-1, n_rows).T @ forward.reshape(-1, n_columns)
        elsewhere = (in_all - own - in_row - in_column) / max(1, (n_rows - 1) * (n_columns - 1))
        row = in_row / max(1, n_columns - 1) - elsewhere
        column = in_column / max(1, n_rows - 1) - elsewhere
        return Coupling(own - row - column - elsewhere, row, column, elsewhere)
