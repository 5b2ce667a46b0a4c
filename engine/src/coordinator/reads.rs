//! Running a slice that only reads, with no lock.
//!
//! The slice reads the store as it was at one level: the last that had been queued when it began. Every write up to that
//! level has either been applied, or still holds its locks, and an owner sends no copy of a key while a writer has it. A
//! later write shows in the level that comes with the value. A procedure that meets one is a *conflict*, and starts again.
//!
//! So copies from different shards and different rounds fit together. A procedure that finds its way to a second key is
//! repeated after one more round, which fetches the second keys of the whole slice.

use super::mailboxes::Want;
use super::{Executed, MAX_TRIES, Scratch, Slice, Stop};
use crate::limits::SLICE_BYTES;
use crate::store::{owner, owners};
use crate::txn::{Access, Fill, Txn};
use crate::{Level, Procedure, Shard};

impl Shard {
    /// Runs procedures until one can't be run this way.
    pub(super) async fn run_without_locks<R: Procedure>(
        &self,
        slice: Slice<'_, R>,
        fill: Fill,
        scratch: &mut Scratch,
        executed: &mut Vec<Executed<R>>,
    ) -> Stop {
        let Some(store_moves) = self.participant.borrow().store_moves() else {
            return Stop::StoreAway;
        };
        let (level, start, mut stop) = (self.common.commit.queued_level(), executed.len(), Stop::Done);
        scratch.unfinished.clear();
        scratch.unfinished.extend(0..slice.procedures.len());
        // The keys before this one in the key set have been asked for.
        let mut asked = 0;
        for round in 1..=MAX_TRIES {
            self.ask_for_copies(scratch, asked);
            self.run_round(&mut scratch.fetched, Want::Copies(level), fill).await;
            // Whoever has had every shard meanwhile may have changed the shared tables, or undone levels.
            if self.participant.borrow().store_moves() != Some(store_moves) {
                stop = Stop::StoreAway;
                break;
            }
            if round > 1 || slice.is_long {
                self.prefetch_own(&scratch.key_set.keys[asked..]);
            }
            asked = scratch.key_set.keys.len();
            stop = self.read_pass(slice, level, scratch, executed, start).unwrap_or(stop);
            if scratch.unfinished.is_empty() {
                break;
            } else if round == MAX_TRIES {
                scratch.missed.clear();
                scratch.missed.key_set.everything();
                stop = Stop::Missed;
            }
        }
        if let Some(first) = scratch.unfinished.first() {
            executed.truncate(start + first);
        }
        self.release(&mut scratch.fetched, 0);
        stop
    }

    /// Starts a round for what the key set names and can't be read in place.
    fn ask_for_copies(&self, Scratch { key_set, fetched, .. }: &mut Scratch, asked: usize) {
        if self.is_only_shard() {
            return;
        }
        let participant = &mut *self.participant.borrow_mut();
        let (store, locks, spare) = participant.parts().expect("the store is here");
        for &key in &key_set.keys[asked..] {
            let owner = owner(key.id, self.shards());
            if owner != self.index || locks.is_some_and(|locks| !locks.is_free(key, false)) {
                fetched.copies.add_key(key, owner, spare);
            }
        }
        for range in key_set.ranges.iter().filter(|range| store.summary.may_have(range.table, &range.ids)) {
            let owners = owners(&range.ids, self.shards());
            if owners.clone().any(|owner| owner != self.index) || locks.is_some_and(|locks| locks.has_writer_in(range))
            {
                fetched.copies.add_range(range, owners, spare);
            }
        }
    }

    /// Runs the unfinished procedures, whose outcomes are in `executed` from `start` on. Those that miss keys stay
    /// unfinished, and add the keys to the key set. Returns why the slice has to end early, if it does.
    fn read_pass<R: Procedure>(
        &self,
        Slice { procedures, context, .. }: Slice<'_, R>,
        level: Level,
        Scratch { key_set, missed, fetched, unfinished }: &mut Scratch,
        executed: &mut Vec<Executed<R>>,
        start: usize,
    ) -> Option<Stop> {
        let (participant, workspace) = (&mut *self.participant.borrow_mut(), &mut *self.workspace.borrow_mut());
        let view = self.view(participant, &mut fetched.copies, Some(level)).expect("the store is here");
        let (mut txn, mut stop, mut kept) = (Txn::new(Access::Keys(view), workspace), None, 0);
        for turn in 0..unfinished.len() {
            let at = unfinished[turn];
            if txn.read_bytes() > SLICE_BYTES {
                stop = Some(Stop::Yield);
            } else if !procedures[at].is_admitted(context) {
                stop = Some(Stop::NotAdmitted);
            } else {
                let result = txn.run(&procedures[at], context);
                let depends_on = txn.take_met_level();
                if txn.has_missed() {
                    let own = txn.missed();
                    if own.key_set.writes || own.key_set.is_whole || own.was_too_large {
                        missed.clear();
                        missed.absorb(own);
                        stop = Some(Stop::Missed);
                    } else {
                        key_set.absorb(&mut own.key_set);
                        own.clear();
                        unfinished[kept] = at;
                        kept += 1;
                    }
                } else if depends_on > level {
                    stop = Some(Stop::Conflict);
                }
                let outcome = Executed { result, level: None, depends_on };
                match executed.get_mut(start + at) {
                    Some(earlier) => *earlier = outcome,
                    None => executed.push(outcome),
                }
            }
            if stop.is_some() {
                executed.truncate(start + at);
                break;
            }
        }
        unfinished.truncate(kept);
        workspace.clear();
        stop
    }
}
