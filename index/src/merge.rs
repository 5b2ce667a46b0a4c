//! One ordered walk over several maps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Entry;

/// Merges ordered streams of entries into `(stream's index, entry)`. Equal keys come in the streams' order.
///
/// Neighbouring keys usually come from one stream, so the heap is touched only when the lead changes.
pub struct Merge<'a, I> {
    streams: Vec<I>,
    /// The entry that each stream in `waiting` has already given up.
    heads: Vec<Option<Entry<'a>>>,
    waiting: BinaryHeap<Reverse<(u64, usize)>>,
    leader: usize,
}

impl<'a, I: Iterator<Item = Entry<'a>>> Merge<'a, I> {
    pub fn new(streams: impl IntoIterator<Item = I>) -> Self {
        let streams: Vec<I> = streams.into_iter().collect();
        let mut merge = Self { heads: vec![None; streams.len()], streams, waiting: BinaryHeap::new(), leader: 0 };
        for index in 1..merge.streams.len() {
            let head = merge.streams[index].next();
            merge.park(index, head);
        }
        merge
    }

    fn park(&mut self, index: usize, head: Option<Entry<'a>>) {
        self.heads[index] = head;
        self.waiting.extend(head.map(|entry| Reverse((entry.key, index))));
    }
}

impl<'a, I: Iterator<Item = Entry<'a>>> Iterator for Merge<'a, I> {
    type Item = (usize, Entry<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let head = self.streams.get_mut(self.leader)?.next();
        if let Some(entry) = head
            && self.waiting.peek().is_none_or(|Reverse(rival)| (entry.key, self.leader) < *rival)
        {
            return Some((self.leader, entry));
        }
        let Reverse((_, rival)) = self.waiting.pop()?;
        self.park(self.leader, head);
        self.leader = rival;
        self.heads[rival].take().map(|entry| (rival, entry))
    }
}
