//! A number that records what is done to it, and the record as OpenCL C.

use std::cell::RefCell;
use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

use cme_core::simd::Number;

/// The interpreter of tapes knows these by their numbers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operator {
    Add = 0,
    Subtract = 1,
    Multiply = 2,
    Divide = 3,
    Max = 4,
}

/// How a number came about. Operands are the indices of earlier nodes.
#[derive(Clone, Copy)]
pub(crate) enum Node {
    /// The halves of its bits, low then high. Whole, they would make every node longer.
    Constant([u32; 2]),
    /// What a slot holds at the start.
    Input(u32),
    Binary(Operator, u32, u32),
}

// A `Number` is `Copy` and has constants, so it cannot carry a reference to its record.
thread_local!(static NODES: RefCell<Vec<Node>> = const { RefCell::new(Vec::new()) });

/// A node of the formula that this thread is recording.
#[derive(Clone, Copy, PartialEq)]
pub struct Recorded(u32);

impl Recorded {
    fn new(node: Node) -> Self {
        NODES.with_borrow_mut(|nodes| {
            nodes.push(node);
            Self(nodes.len() as u32 - 1)
        })
    }

    /// Sums start from 0 and products from 1, and neither needs an operation.
    fn apply(self, operator: Operator, other: Self) -> Self {
        match (self, operator, other) {
            (kept, Operator::Add | Operator::Subtract, Self::ZERO)
            | (Self::ZERO, Operator::Add, kept)
            | (kept, Operator::Multiply, Self::ONE)
            | (Self::ONE, Operator::Multiply, kept) => kept,
            _ => Self::new(Node::Binary(operator, self.0, other.0)),
        }
    }
}

macro_rules! arithmetic {
    ($trait:ident $method:ident $operator:ident $(, $assign_trait:ident $assign:ident)?) => {
        impl $trait for Recorded {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.apply(Operator::$operator, other)
            }
        }

        $(impl $assign_trait for Recorded {
            fn $assign(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    };
}
arithmetic!(Add add Add, AddAssign add_assign);
arithmetic!(Sub sub Subtract, SubAssign sub_assign);
arithmetic!(Mul mul Multiply);
arithmetic!(Div div Divide);

impl Number for Recorded {
    const ZERO: Self = Self(0);
    const ONE: Self = Self(1);

    fn splat(value: f64) -> Self {
        let bits = value.to_bits();
        Self::new(Node::Constant([bits as u32, (bits >> 32) as u32]))
    }

    fn max(self, other: Self) -> Self {
        self.apply(Operator::Max, other)
    }

    fn given(self, weight: Self) -> Self {
        self / weight.max(Self::splat(f64::MIN_POSITIVE))
    }
}

/// Straight arithmetic on a *room*: an array of numbers, whose places are its *slots*.
pub struct Formula {
    pub(crate) nodes: Vec<Node>,
    /// Each slot that changes, and the node that it gets.
    pub(crate) outputs: Vec<(u32, u32)>,
    /// How often each node is an operand or an output, counting only what the outputs need.
    pub(crate) uses: Vec<u32>,
    pub(crate) slots: usize,
}

impl Formula {
    /// What `work` does to a room of so many slots. It may read a slot or change it, but not both.
    pub fn record(slots: usize, work: impl FnOnce(&mut [Recorded])) -> Self {
        NODES.take();
        assert!([0.0, 1.0].map(Recorded::splat) == [Recorded::ZERO, Recorded::ONE]);
        let inputs: Vec<_> = (0..slots as u32).map(Node::Input).map(Recorded::new).collect();
        let mut room = inputs.clone();
        work(&mut room);
        let changed = (0..slots).filter(|&slot| room[slot] != inputs[slot]);
        let outputs: Vec<_> = changed.map(|slot| (slot as u32, room[slot].0)).collect();
        let nodes = NODES.take();
        let mut uses = vec![0; nodes.len()];
        outputs.iter().for_each(|&(_, node)| uses[node as usize] += 1);
        for (index, &node) in nodes.iter().enumerate().rev() {
            if let Node::Binary(_, left, right) = node
                && uses[index] > 0
            {
                uses[left as usize] += 1;
                uses[right as usize] += 1;
            }
        }
        assert!(outputs.iter().all(|&(slot, _)| uses[inputs[slot as usize].0 as usize] == 0));
        Self { nodes, outputs, uses, slots }
    }

    /// The function `void name(double *room)`.
    pub fn printed(&self, name: &str) -> String {
        let needed = self.nodes.iter().enumerate().filter(|&(index, _)| self.uses[index] > 0);
        let steps = needed.map(|(index, node)| {
            let value = match *node {
                Node::Constant([low, high]) => format!("as_double(0x{high:08x}{low:08x}UL)"),
                Node::Input(slot) => format!("room[{slot}]"),
                Node::Binary(Operator::Add, a, b) => format!("x{a} + x{b}"),
                Node::Binary(Operator::Subtract, a, b) => format!("x{a} - x{b}"),
                Node::Binary(Operator::Multiply, a, b) => format!("x{a} * x{b}"),
                Node::Binary(Operator::Divide, a, b) => format!("x{a} / x{b}"),
                Node::Binary(Operator::Max, a, b) => format!("x{a} > x{b} ? x{a} : x{b}"),
            };
            format!("    double x{index} = {value};\n")
        });
        let stores =
            self.outputs.iter().map(|(slot, node)| format!("    room[{slot}] = x{node};\n"));
        let body: String = steps.chain(stores).collect();
        format!("__attribute__((always_inline)) void {name}(double *room) {{\n{body}}}\n")
    }
}
