"""Sparse LU factors of a scaled matrix, with an elimination order that later matrices can reuse."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow
from scipy.sparse.linalg import SuperLU, splu

from traywise.base.errors import SolveError

_ON_DIAGONAL = {"diag_pivot_thresh": 0.01, "panel_size": 2, "relax": 1, "options": {"SymmetricMode": True}}


class SingularError(SolveError):
    """The Jacobian cannot be factorised."""


def _pairing(matrix: sparse.csc_array) -> np.ndarray | None:
    """Return a row for each column, by the large entries if that is possible, and else by ever smaller ones.

    It is posed as a maximum flow: both of SciPy's bipartite matchings can run for hours on these matrices.
    """
    count, lengths = matrix.shape[0], np.diff(matrix.indptr)
    sizes, columns, every = np.abs(matrix.data), np.repeat(np.arange(count), lengths), np.arange(count)
    sizes /= np.maximum.reduceat(sizes, matrix.indptr[:-1])[columns] + 1e-300
    source, sink = 2 * count, 2 * count + 1
    for least in (0.2, 0.03, 3e-3, 1e-5):
        tails = np.r_[np.full(count, source), columns[sizes >= least], count + every].astype(np.int32)
        heads = np.r_[every, count + matrix.indices[sizes >= least], np.full(count, sink)].astype(np.int32)
        graph = sparse.csr_array((np.ones(len(tails), dtype=np.int32), (tails, heads)), (sink + 1, sink + 1))
        result = maximum_flow(graph, source, sink, method="dinic")
        if result.flow_value == count:
            used = result.flow[:count]
            return used.indices[used.data > 0] - count
    return None


class Ordering:
    """The order in which matrices of one sparsity pattern are eliminated.

    Each equation is paired with a variable that is large in it, and the pairs are ordered by minimum degree.
    That eliminates a column stage by stage, in half the time of SuperLU's general ordering. It costs two
    factorisations to find, so it is looked for only after ``patience`` of them, and again if the fill grows.
    """

    def __init__(self, patience: int = 3) -> None:
        self._patience = patience
        self._template: sparse.csc_array | None = None
        self._fill = 0
        self._rows = self._columns = np.zeros(0, dtype=np.intp)

    def factorise(self, matrix: sparse.csc_array) -> tuple[SuperLU, np.ndarray | slice, np.ndarray | slice]:
        """Return the factors, with the order of their rows and of their columns."""
        if self._template is None:
            self._patience -= 1
            general = splu(matrix, diag_pivot_thresh=0.1, panel_size=4, relax=4)
            if self._patience >= 0 or not self._find(matrix, general.nnz):
                self._patience = 20 if self._patience < 0 else self._patience
                return general, slice(None), slice(None)
        template = self._template
        assert template is not None
        ordered = sparse.csc_array(
            (matrix.data[template.data], template.indices, template.indptr), matrix.shape
        )
        factors = splu(ordered, permc_spec="NATURAL", **_ON_DIAGONAL)
        if factors.nnz > 1.6 * self._fill:
            self._template, self._patience = None, 3
        return factors, self._rows, self._columns

    def _find(self, matrix: sparse.csc_array, fill: int) -> bool:
        if (paired := _pairing(matrix)) is None:
            return False
        trial = splu(matrix[paired], permc_spec="MMD_AT_PLUS_A", **_ON_DIAGONAL)
        if trial.nnz > 1.2 * fill:
            return False
        self._fill, self._columns = trial.nnz, np.argsort(trial.perm_c)
        self._rows = paired[self._columns]
        places = sparse.csc_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        self._template = places[self._rows][:, self._columns]
        self._template.sort_indices()
        self._template.data -= 1
        return True


class Factors:
    """The LU factors of a matrix whose columns are scaled by ``sizes`` and whose rows are equilibrated."""

    def __init__(self, matrix: sparse.csc_array, sizes: np.ndarray, ordering: Ordering | None = None) -> None:
        data = matrix.data * np.repeat(sizes, np.diff(matrix.indptr))
        self.sizes = sizes
        self.row_sizes = np.bincount(matrix.indices, np.abs(data), matrix.shape[0])
        if not (np.isfinite(self.row_sizes).all() and self.row_sizes.all()):
            raise SingularError("an equation depends on no unknown, or has no finite derivative")
        data /= self.row_sizes[matrix.indices]
        scaled = sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
        try:
            self._lu, self._rows, self._columns = (ordering or Ordering()).factorise(scaled)
        except RuntimeError:
            raise SingularError("the equations are singular") from None

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve for a vector, or for each column of a matrix."""
        found = self._lu.solve((right.T / self.row_sizes).T[self._rows])
        solution = np.empty_like(found)
        solution[self._columns] = found
        return (solution.T * self.sizes).T
