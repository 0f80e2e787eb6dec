//! Which edge each bit of a star's table belongs to.

use cme_core::symmetry::Quotient;

/// Stands for the centre among the edges that a star's variables belong to.
pub const CENTRE: usize = usize::MAX;

/// The edge of the model behind each bit in the table of a spin's class.
pub fn variables(quotient: &Quotient, spin: usize) -> Vec<usize> {
    let model = &quotient.model;
    let mut arms: Vec<usize> = model.edges_at(spin).collect();
    arms.sort_by_key(|&edge| (model.order_at(edge), quotient.image(edge)));
    let (mut variables, mut members) = (vec![CENTRE], Vec::new());
    for arm in arms {
        quotient.arrange(model.factor_of[arm] as usize, &mut members);
        variables.extend(members.iter().filter(|&&edge| edge != arm));
    }
    variables
}
