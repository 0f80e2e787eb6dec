//! Records the equations of a spin or a factor, for the kernels in this folder.
//!
//! A room holds a table, a slope of the same size, and the cells. A norm leaves its three numbers in
//! the first cells.

use super::super::closure::unit_energy;
use super::super::{Closure, FactorShape, marginal};
use crate::laws::LawNorm;
use cme_opencl::{Formula, Recorded};

/// What sweep.cl evaluates.
#[derive(Clone, Copy)]
pub enum Part {
    Slope,
    Message,
    Norm,
}

pub const PARTS: [(Part, &str); 3] =
    [(Part::Slope, "slope"), (Part::Message, "message"), (Part::Norm, "norm")];

fn write_norm(cells: &mut [Recorded], measure: impl FnOnce(&mut LawNorm<Recorded>)) {
    let mut norm = LawNorm::ZERO;
    measure(&mut norm);
    cells[..3].copy_from_slice(&[norm.error, norm.largest, norm.everything]);
}

/// `rest` is [`crate::Problem::rest`].
pub fn of_spin(part: Part, rest: f64) -> Formula {
    Formula::record(5, |room| {
        let [m, slope, cells @ ..] = room else { unreachable!("it has five slots") };
        match part {
            Part::Slope => *slope = marginal::slope(*m, rest, [cells[0], cells[1]]),
            Part::Message => cells[..2].copy_from_slice(&marginal::chances(*m, rest)),
            Part::Norm => write_norm(cells, |norm| marginal::measure(*m, norm)),
        }
    })
}

pub fn of_factor<C: Closure>(part: Part, shape: FactorShape) -> Formula {
    let size = C::table_size(shape.order);
    Formula::record(2 * size + 4 * shape.order, |room| {
        let (table, room) = room.split_at_mut(size);
        let (slope, cells) = room.split_at_mut(size);
        match part {
            Part::Slope => C::slope(shape, table, cells.as_chunks().0, slope),
            Part::Message => {
                for (k, cells) in cells.as_chunks_mut().0.iter_mut().enumerate() {
                    *cells = C::cells(shape, table, k);
                }
            }
            Part::Norm => write_norm(cells, |norm| C::measure(shape.order, table, norm)),
        }
    })
}

/// The room holds a position's four cells, the chance that its bit is 1, and the result.
pub fn of_energy(is_clause: bool) -> Formula {
    Formula::record(6, |room| room[5] = unit_energy(is_clause, room[4], room.as_chunks().0[0]))
}
