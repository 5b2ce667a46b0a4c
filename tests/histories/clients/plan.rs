//! Transactions before they are sent, in no protocol's words.

use fastrand::Rng;

use crate::checker::{Key, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One step that commits by itself.
    Lone,
    /// One request that reads neighbouring keys, or gives them all one value.
    Wide,
    /// Several steps in one message.
    Block,
    /// A request for each step, under the write lock.
    Open,
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub key: Key,
    /// `None` for a read.
    pub write: Option<Value>,
}

#[derive(Debug)]
pub struct Plan {
    pub shape: Shape,
    pub steps: Vec<Step>,
    /// A block is to end in a request that fails, and an open transaction is to be rolled back.
    pub is_doomed: bool,
    /// Whether to name subscribers by their second keys, where they have any.
    pub uses_aliases: bool,
}

impl Plan {
    pub fn read(key: Key) -> Self {
        Self { shape: Shape::Lone, steps: vec![Step { key, write: None }], is_doomed: false, uses_aliases: false }
    }

    pub fn random(rng: &mut Rng, shapes: &[Shape], keys: usize, mut new_value: impl FnMut() -> Value) -> Self {
        let (shape, count) = (shapes[rng.usize(..shapes.len())], rng.usize(2..=4));
        let mut step = |keys| Step { key: rng.usize(..keys), write: rng.bool().then(&mut new_value) };
        let steps = match shape {
            Shape::Lone => vec![step(keys)],
            Shape::Block | Shape::Open => (0..count).map(|_| step(keys)).collect(),
            Shape::Wide => {
                let first = step(keys - count + 1);
                (first.key..first.key + count).map(|key| Step { key, ..first }).collect()
            }
        };
        let is_doomed = matches!(shape, Shape::Block | Shape::Open) && rng.u8(..5) == 0;
        Self { shape, steps, is_doomed, uses_aliases: rng.bool() }
    }
}
