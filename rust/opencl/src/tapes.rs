//! Formulas as data, for a work group to interpret.
//!
//! A formula is cut into *statements*, each of which computes one slot. Statements of one *level*
//! read only slots of lower levels, so the work items share them out, and meet at a barrier after
//! each level. A statement is a list of *words* for a machine with a short stack.
//!
//! A tape holds the number of levels; where each level's list starts, and where the last ends; those
//! lists, of where each statement starts; and the statements. Places count from the tape's start.

use crate::formula::{Formula, Node, Operator};

/// OpenCL C for the function `interpret`.
pub const INTERPRETER: &str = include_str!("tapes.cl");

/// A word's low bits are an [`Operator`] or one of these. The rest is a slot.
const CODE_BITS: u32 = 3;
const LOAD: u32 = 5;
const STORE: u32 = 6;
/// The two words after this one hold a number.
const LITERAL: u32 = 7;

/// In place of a slot: the operands are the top two numbers of the stack.
const STACK: u32 = u32::MAX >> CODE_BITS;
const STACK_DEPTH: usize = 3;

/// A longer sum is split, so that many work items can help with it.
const LONGEST_SUM: usize = 32;

/// Tapes, end to end.
#[derive(Default)]
pub struct Tapes {
    pub words: Vec<u32>,
}

impl Tapes {
    /// The bytes that a formula of so many operations takes while it is recorded and added.
    pub fn peak_bytes(operations: usize) -> f64 {
        40.0 * operations as f64
    }

    /// Returns where the formula's tape starts, and how many slots its room must have. Those past
    /// the formula's own hold intermediate results.
    pub fn add(&mut self, formula: &Formula) -> (usize, usize) {
        let mut writer = Writer {
            formula,
            slot_of: vec![STACK; formula.nodes.len()],
            levels: vec![0; formula.slots],
            statements: Vec::new(),
            words: Vec::new(),
        };
        writer.write_all();
        let Writer { levels, mut statements, words, .. } = writer;
        statements.sort_unstable();
        let lists = || statements.chunk_by(|a, b| a.0 == b.0);
        let (start, count) = (self.words.len(), lists().count() as u32);
        let mut place = count + 2;
        self.words.extend([count, place]);
        for list in lists() {
            place += list.len() as u32;
            self.words.push(place);
        }
        self.words.extend(statements.iter().map(|&(_, first)| place + first));
        self.words.extend(words);
        (start, levels.len())
    }
}

struct Writer<'a> {
    formula: &'a Formula,
    /// For each node, the slot that holds it, or [`STACK`].
    slot_of: Vec<u32>,
    /// For each slot, the level that computes it. Inputs have 0.
    levels: Vec<u32>,
    /// The level and the first word of each.
    statements: Vec<(u32, u32)>,
    words: Vec<u32>,
}

/// The words of a statement so far, and the highest level that they read.
#[derive(Default)]
struct Draft {
    words: Vec<u32>,
    level: u32,
}

#[derive(Clone, Copy)]
enum Operand {
    Slot(u32),
    Node(u32),
}

impl Writer<'_> {
    /// Gives a slot to each constant and to each node that is used more than once.
    fn write_all(&mut self) {
        let Formula { nodes, outputs, uses, .. } = self.formula;
        for (index, &node) in nodes.iter().enumerate().filter(|&(index, _)| uses[index] > 0) {
            self.slot_of[index] = match node {
                Node::Input(slot) => slot,
                Node::Constant([low, high]) => {
                    self.store(Draft { words: vec![LITERAL, low, high], level: 0 }, None)
                }
                Node::Binary(..) if uses[index] > 1 => self.compute(index as u32, None),
                Node::Binary(..) => STACK,
            };
        }
        for &(slot, node) in outputs {
            self.compute(node, Some(slot));
        }
    }

    /// Writes a statement that puts `node` in `slot`, or in a new one. Returns that slot.
    fn compute(&mut self, node: u32, slot: Option<u32>) -> u32 {
        let mut draft = Draft::default();
        self.push(self.operand(node), STACK_DEPTH, &mut draft);
        self.store(draft, slot)
    }

    fn store(&mut self, draft: Draft, slot: Option<u32>) -> u32 {
        let slot = slot.unwrap_or_else(|| {
            self.levels.push(draft.level + 1);
            self.levels.len() as u32 - 1
        });
        self.statements.push((draft.level + 1, self.words.len() as u32));
        self.words.extend(draft.words);
        self.words.push(slot << CODE_BITS | STORE);
        slot
    }

    fn operand(&self, node: u32) -> Operand {
        match self.slot_of[node as usize] {
            STACK => Operand::Node(node),
            slot => Operand::Slot(slot),
        }
    }

    fn read(&self, code: u32, slot: u32, draft: &mut Draft) {
        draft.level = draft.level.max(self.levels[slot as usize]);
        draft.words.push(slot << CODE_BITS | code);
    }

    /// Appends words that leave `operand` on the stack, which has `depth` free places.
    fn push(&mut self, operand: Operand, depth: usize, draft: &mut Draft) {
        let node = match operand {
            Operand::Slot(slot) => return self.read(LOAD, slot, draft),
            Operand::Node(node) => node,
        };
        let (operator, mut terms) = self.terms_of(node);
        while terms.len() > LONGEST_SUM {
            let partial = |terms: &[Operand]| {
                let mut draft = Draft::default();
                self.fold(operator, terms, STACK_DEPTH, &mut draft);
                Operand::Slot(self.store(draft, None))
            };
            terms = terms.chunks(LONGEST_SUM).map(partial).collect();
        }
        self.fold(operator, &terms, depth, draft);
    }

    /// A node's two operands, or all terms of a sum or a maximum that ends in it.
    fn terms_of(&self, node: u32) -> (Operator, Vec<Operand>) {
        let nodes = &self.formula.nodes;
        let Node::Binary(operator, mut left, right) = nodes[node as usize] else {
            unreachable!("inputs and constants have slots")
        };
        let mut terms = vec![self.operand(right)];
        while let Node::Binary(inner, first, second) = nodes[left as usize]
            && matches!(operator, Operator::Add | Operator::Max)
            && inner == operator
            && self.slot_of[left as usize] == STACK
        {
            terms.push(self.operand(second));
            left = first;
        }
        terms.push(self.operand(left));
        terms.reverse();
        (operator, terms)
    }

    fn fold(&mut self, operator: Operator, terms: &[Operand], depth: usize, draft: &mut Draft) {
        self.push(terms[0], depth, draft);
        for &term in &terms[1..] {
            match term {
                Operand::Slot(slot) => self.read(operator as u32, slot, draft),
                Operand::Node(node) if depth == 1 => {
                    let slot = self.compute(node, None);
                    self.read(operator as u32, slot, draft);
                }
                Operand::Node(_) => {
                    self.push(term, depth - 1, draft);
                    draft.words.push(STACK << CODE_BITS | operator as u32);
                }
            }
        }
    }
}
