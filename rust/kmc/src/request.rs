//! What a run starts from, and the shared request and records with this sampler's replicas.

use cme_core::records;

use crate::replicas::Replicas;

pub type Request<'a> = records::Request<'a, Replicas>;

/// Its `changed` are replicas in which just the spins that have flipped are down.
pub type Sample = records::Sample<Replicas>;

#[derive(Clone, Copy)]
pub enum Initial<'a> {
    /// Independent spins with these magnetizations.
    Independent(&'a [f64]),
    /// Whether each spin is down, replica after replica.
    Configurations(&'a [bool]),
    Replicas(&'a Replicas),
}
