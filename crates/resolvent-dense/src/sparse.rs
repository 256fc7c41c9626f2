//! The sparse `L D Lᵀ` factorization of a quasi-definite matrix, which needs no pivoting.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use std::sync::Arc;

/// For matrices of one pattern, given as the upper triangle by columns with rising rows.
pub struct SparseLdl {
    symbolic: Arc<SymbolicCholesky<usize>>,
    factor: Vec<f64>,
    scratch: Option<MemBuffer>,
}

/// A clone shares the analysis, and is not yet factorized.
impl Clone for SparseLdl {
    fn clone(&self) -> Self {
        Self { symbolic: self.symbolic.clone(), factor: Vec::new(), scratch: None }
    }
}

fn pattern<'a>(starts: &'a [usize], rows: &'a [usize]) -> SymbolicSparseColMatRef<'a, usize> {
    let side = starts.len() - 1;
    SymbolicSparseColMatRef::new_checked(side, side, starts, None, rows)
}

impl SparseLdl {
    /// Orders the unknowns by approximate minimum degree. The factor's values are not yet allocated.
    pub fn analyze(starts: &[usize], rows: &[usize]) -> Option<Self> {
        let ordering = SymmetricOrdering::Amd;
        let symbolic = factorize_symbolic_cholesky(
            pattern(starts, rows),
            Side::Upper,
            ordering,
            Default::default(),
        );
        Some(Self { symbolic: Arc::new(symbolic.ok()?), factor: Vec::new(), scratch: None })
    }

    /// The values that the factor stores.
    pub fn stored(&self) -> usize {
        self.symbolic.len_val()
    }

    /// About the multiplications in one factorization.
    pub fn work(&self) -> f64 {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(own) => {
                own.col_ptr().windows(2).map(|ends| ((ends[1] - ends[0]) as f64).powi(2)).sum()
            }
            SymbolicCholeskyRaw::Supernodal(own) => {
                let work = |node: usize| {
                    let width = (own.supernode_end()[node] - own.supernode_begin()[node]) as f64;
                    let below = own.supernode(node).pattern().len() as f64;
                    width * (below * (below + width) + width * width / 3.0)
                };
                (0..own.n_supernodes()).map(work).sum()
            }
        }
    }

    /// Factorizes. A pivot without its expected sign is replaced by `repair` with that sign. Returns
    /// how many were, or `None` on failure.
    pub fn factorize(
        &mut self,
        starts: &[usize],
        rows: &[usize],
        values: &[f64],
        signs: &[i8],
        repair: f64,
    ) -> Option<usize> {
        let symbolic = &self.symbolic;
        self.factor.resize(symbolic.len_val(), 0.0);
        let scratch = self.scratch.get_or_insert_with(|| {
            let factoring =
                symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
            MemBuffer::new(factoring.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq)))
        });

        let regularization = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: repair,
            dynamic_regularization_epsilon: f64::MIN_POSITIVE,
        };
        let matrix = SparseColMatRef::new(pattern(starts, rows), values);
        let stack = MemStack::new(scratch);
        symbolic
            .factorize_numeric_ldlt(
                &mut self.factor,
                matrix,
                Side::Upper,
                regularization,
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        Some(self.pivots().filter(|pivot| pivot.abs() == repair).count())
    }

    fn pivots(&self) -> Box<dyn Iterator<Item = f64> + '_> {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(own) => {
                Box::new(own.col_ptr()[..own.ncols()].iter().map(|&start| self.factor[start]))
            }
            SymbolicCholeskyRaw::Supernodal(own) => {
                Box::new((0..own.n_supernodes()).flat_map(move |node| {
                    let width = own.supernode_end()[node] - own.supernode_begin()[node];
                    let height = width + own.supernode(node).pattern().len();
                    (0..width).map(move |column| {
                        self.factor[own.col_ptr_for_val()[node] + column * (height + 1)]
                    })
                }))
            }
        }
    }

    /// Replaces a right-hand side by the solution, after [`Self::factorize`].
    pub fn solve(&mut self, values: &mut [f64]) {
        let rows = values.len();
        let stack = MemStack::new(self.scratch.as_mut().expect("it is factorized"));
        let values = MatMut::from_column_major_slice_mut(values, rows, 1);
        LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            values,
            Par::Seq,
            stack,
        );
    }
}
