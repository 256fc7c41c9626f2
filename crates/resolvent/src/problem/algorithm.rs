//! The methods by name.

use crate::error::{Error, Result};
use std::fmt;
use std::str::FromStr;

macro_rules! algorithms {
    ($($(#[$attribute:meta])* $variant:ident = $name:literal,)*) => {
        /// A method for a [`Problem`](super::Problem). It prints as, and parses from, a name such as
        /// `condat-vu`. A *plain* term has no linear map.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Algorithm {
            $($(#[$attribute])* $variant,)*
        }

        impl Algorithm {
            /// Every method.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

algorithms! {
    /// Chosen from the structure of the terms.
    #[default]
    Auto = "auto",
    /// For smooth terms only.
    GradientDescent = "gradient-descent",
    /// For one plain term.
    ProximalPoint = "proximal-point",
    /// For smooth terms and one plain term.
    ForwardBackward = "forward-backward",
    /// The same, with momentum and restarts.
    Accelerated = "accelerated-forward-backward",
    /// For smooth terms and any number of plain terms.
    GeneralizedForwardBackward = "gfb",
    /// For smooth terms, a plain term and, last, a linear subspace.
    ForwardDouglasRachford = "forward-douglas-rachford",
    /// For smooth terms and two plain terms.
    DavisYin = "davis-yin",
    /// For two plain terms.
    DouglasRachford = "douglas-rachford",
    /// For two plain terms, of which one is smooth and strongly convex.
    PeacemanRachford = "peaceman-rachford",
    /// For plain terms, solved in parallel.
    Consensus = "consensus",
    /// For any terms, with a linear solve in each step.
    Admm = "admm",
    /// For any terms.
    LinearizedAdmm = "linearized-admm",
    /// For any terms, each by its prox.
    Pdhg = "pdhg",
    /// For any terms, the smooth ones by their gradients.
    CondatVu = "condat-vu",
    /// For any terms: Ren's θ method.
    Theta = "theta",
    /// For one plain term and one equality: a point at a map.
    AugmentedLagrangian = "augmented-lagrangian",
    /// Clarabel's interior-point method, for terms with a conic form and sparse or small matrices: linear and
    /// quadratic programs, and those on second-order, exponential and power cones.
    InteriorPoint = "interior-point",
    /// For a squared or logistic loss of a matrix, with an L1 norm: Newton steps on a working set of columns.
    ProximalNewton = "proximal-newton",
    /// For a restoration with the adaptive regularizer, or of counts with the smooth one. It cannot be picked by hand.
    ConjugateGradients = "conjugate-gradients",
}

impl fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|algorithm| algorithm.name() == text.replace('_', "-"))
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|algorithm| algorithm.name()).collect();
                Error::parameter("method", format!("`{text}` is none of {}", names.join(", ")))
            })
    }
}
