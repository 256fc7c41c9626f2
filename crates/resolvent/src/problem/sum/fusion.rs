//! Few terms in place of many, so that a solve costs no pass over `x` for each term.

use super::instance::stacked_entries;
use super::terms::Forms;
use crate::error::{Result, require_length};
use crate::functions::Function;
use crate::linear::Linear;
use crate::problem::{Algorithm, Problem, Term};

/// More terms than this are fused, if their maps are matrices.
const MANY_TERMS: usize = 32;

/// How the terms of the problem that is solved stand for the user's.
pub(super) struct Fusion {
    groups: Vec<Group>,
    /// The number of the user's terms. Those with no rows say nothing, and are in no group.
    count: usize,
}

enum Group {
    Single(usize),
    Fused(Vec<Member>),
}

struct Member {
    index: usize,
    rows: usize,
    /// As in [`Forms::hidden`].
    hidden: Option<Linear<f64>>,
}

impl Fusion {
    pub fn new(problem: &Problem<f64>, size: usize) -> Result<(Self, Problem<f64>)> {
        let given = &problem.terms;
        let has_rows = |&index: &usize| given[index].map.as_ref().is_none_or(|map| map.rows() > 0);
        let mut singles: Vec<_> = (0..given.len()).filter(has_rows).collect();
        let mut groups = Vec::new();
        let mut terms = Vec::new();

        let takes_any_terms = matches!(
            problem.algorithm,
            Algorithm::Auto | Algorithm::InteriorPoint | Algorithm::Admm | Algorithm::Pdhg
        );
        if singles.len() > MANY_TERMS && takes_any_terms {
            // A few plain terms stay, since a point can be projected onto their sets.
            let keeps_plain = given.iter().filter(|term| term.map.is_none()).count() <= MANY_TERMS;
            let mut classes = [Vec::new(), Vec::new(), Vec::new()];
            for index in std::mem::take(&mut singles) {
                let Term { function, map } = &given[index];
                let is_foreign = function.properties().is_foreign
                    || map.as_ref().is_some_and(Linear::is_foreign);
                if is_foreign || (keeps_plain && map.is_none()) {
                    singles.push(index);
                } else if function.properties().is_indicator {
                    classes[0].push(index);
                } else {
                    classes[1 + usize::from(given[index].is_smooth())].push(index);
                }
            }
            for class in classes.into_iter().filter(|class| !class.is_empty()) {
                match fuse(given, &class, size)? {
                    Some((term, members)) => {
                        terms.push(term);
                        groups.push(Group::Fused(members));
                    }
                    None => singles.extend(class),
                }
            }
        }
        terms.extend(singles.iter().map(|&index| given[index].clone()));
        groups.extend(singles.into_iter().map(Group::Single));
        if terms.is_empty() {
            terms.push(Term { function: Function::zero(), map: None });
        }

        let fusion = Self { groups, count: given.len() };
        let start_duals =
            problem.start_duals.as_ref().map(|duals| fusion.join(duals)).transpose()?;
        Ok((fusion, Problem { terms, start_duals, ..problem.clone() }))
    }

    /// A dual that does not fit its term counts as zero.
    fn join(&self, duals: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        require_length("the list of duals", duals.len(), self.count)?;
        let of_member = |member: &Member| match &duals[member.index] {
            dual if member.hidden.is_none() && dual.len() == member.rows => dual.clone(),
            _ => vec![0.0; member.rows],
        };
        let of_group = |group: &Group| match group {
            Group::Single(index) => duals[*index].clone(),
            Group::Fused(members) => members.iter().flat_map(of_member).collect(),
        };
        Ok(self.groups.iter().map(of_group).collect())
    }

    /// From a dual for each term of the problem that was solved, to one for each of the user's.
    pub fn split(&self, duals: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>> {
        let mut split = vec![Vec::new(); self.count];
        for (group, dual) in self.groups.iter().zip(duals) {
            match group {
                Group::Single(index) => split[*index] = dual,
                Group::Fused(members) => {
                    let mut rest = &dual[..];
                    for member in members {
                        let own = rest.split_off(..member.rows).unwrap_or_default();
                        split[member.index] = match &member.hidden {
                            Some(map) => map.transpose().times(own)?,
                            None => own.to_vec(),
                        };
                    }
                }
            }
        }
        Ok(split)
    }
}

/// These terms as a separable sum of one sparse matrix. `None` if their entries cannot be had.
fn fuse(
    given: &[Term<f64>],
    indices: &[usize],
    size: usize,
) -> Result<Option<(Term<f64>, Vec<Member>)>> {
    let terms: Vec<_> = indices.iter().map(|&index| given[index].clone()).collect();
    let forms = Forms::new(&terms, size, true)?;
    let maps: Vec<_> = forms.defined.iter().map(|term| term.map_or_identity(size)).collect();
    let Some(entries) = stacked_entries(&maps, size)? else { return Ok(None) };

    let mut parts = Vec::new();
    let mut members = Vec::new();
    for (place, (term, hidden)) in forms.defined.into_iter().zip(forms.hidden).enumerate() {
        let rows = maps[place].rows();
        parts.push((term.function, rows));
        members.push(Member { index: indices[place], rows, hidden });
    }
    let function = Function::separable_sum(&parts)?;
    Ok(Some((Term { function, map: Some(Linear::from_rows(entries)) }, members)))
}
