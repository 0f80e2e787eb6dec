//! What a search has found so far. Its caller keeps it, so it outlasts an interruption.

/// A configuration and its energy. A spin's value is whether it is down.
#[derive(Debug, Clone)]
pub struct Candidate<V = bool> {
    pub values: Vec<V>,
    pub energy: f64,
}

/// The best energy after some work.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub seconds: f64,
    /// The sweeps of all runs together. Focused search counts one for as many proposals as there
    /// are spins.
    pub sweeps: f64,
    pub energy: f64,
}

#[derive(Debug, Default)]
pub struct Record {
    /// Its values are colours, or 1 for a down spin.
    pub best: Option<Candidate<u8>>,
    /// A step for each round that lowered the best energy, and one for the latest round.
    pub steps: Vec<Step>,
    /// Whether focused search was run besides annealing.
    pub is_focused: bool,
}

impl Record {
    pub(crate) fn note(&mut self, step: Step) {
        if let [.., earlier, latest] = self.steps[..]
            && earlier.energy == latest.energy
        {
            self.steps.pop();
        }
        self.steps.push(step);
    }
}
