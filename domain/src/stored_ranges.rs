//! A range map kept in shared tables.

use std::hash::{BuildHasher, RandomState};
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use dialbook_engine::{Reference, Store, TableId, TallyId, Txn};
use dialbook_index::ranges::{Piece, Properties, RangeMap};
use dialbook_index::{Digits, Entry, Span};

use crate::codec::{Codec, decode_bits, decode_exact, decode_if, encode_bits, encode_if_some};

/// A fragment's target in the tally has a hash of its block in the high bits, and a hash of its value in this many low
/// bits.
const VALUE_BITS: u32 = 40;
/// Tallies are never stored, so the hashes can be ones that no client can predict.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// What the ranges of one map hold, and where they are kept.
pub(crate) trait RangeValue: Properties + Codec {
    /// Pieces by their first number.
    const PIECES: TableId;
    /// The table of blocks whose fragments may have different values. It maps a first number to the last numbers of
    /// such blocks. `None` if ranges of this kind never split.
    const UNEVEN: Option<TableId>;
    /// Lists fragments by block and value, if the table's references include [`fragment_reference`].
    const FRAGMENTS: Option<TallyId> = None;

    /// Updates dependent records when a piece with this value is stored (+1) or discarded (-1).
    fn count_piece(&self, _txn: &mut Txn<'_>, _change: i64) {}
}

pub(crate) struct StoredRanges<'t, 'a, V>(&'t mut Txn<'a>, PhantomData<V>);

impl<'t, 'a, V: RangeValue> StoredRanges<'t, 'a, V> {
    pub fn of(txn: &'t mut Txn<'a>) -> Self {
        Self(txn, PhantomData)
    }

    fn uneven_lasts(&self, first: Digits) -> Vec<Digits> {
        let mut bytes = V::UNEVEN.and_then(|table| self.0.get(table.key(first.to_bits()))).unwrap_or_default();
        std::iter::from_fn(|| Digits::decode(&mut bytes)).collect()
    }
}

impl<V: RangeValue> RangeMap for StoredRanges<'_, '_, V> {
    type Value = V;

    #[inline]
    fn floor(&self, number: Digits) -> Option<Piece<V>> {
        self.0.floor(V::PIECES, number.to_bits()).map(piece)
    }

    fn ceiling(&self, number: Digits) -> Option<Piece<V>> {
        self.0.ceiling(V::PIECES, number.to_bits()).map(piece)
    }

    /// Unlike a search by `floor`, this waits for no write to another piece.
    #[inline]
    fn covering(&self, number: Digits) -> Option<Piece<V>> {
        self.0.covering(V::PIECES, number.to_bits()).map(piece)
    }

    fn exactly(&self, span: Span) -> Option<Piece<V>> {
        self.covering(span.first()).filter(|piece| piece.span == span)
    }

    fn store(&mut self, piece: &Piece<V>) {
        let key = V::PIECES.key(piece.span.first().to_bits());
        let old = self.0.get(key).map(V::from_stored);
        self.0.put(key, |out| encode(piece, out));
        old.inspect(|old| old.count_piece(self.0, -1));
        piece.value.count_piece(self.0, 1);
    }

    fn discard(&mut self, first: Digits) {
        let key = V::PIECES.key(first.to_bits());
        self.0.get(key).map(V::from_stored).inspect(|old| old.count_piece(self.0, -1));
        self.0.remove(key);
    }

    fn distinct_fragments(&self, block: Span) -> impl Iterator<Item = Piece<V>> {
        let (lowest, highest) = targets_of(block).into_inner();
        let first_from = move |target| self.0.first_referrer(V::PIECES, V::FRAGMENTS?, target..=highest);
        let firsts = std::iter::successors(first_from(lowest), move |(target, _)| first_from(target.checked_add(1)?));
        let pieces = firsts.filter_map(|(_, first)| self.0.floor(V::PIECES, first)).map(piece::<V>);
        // Other blocks may have the same hash.
        pieces.filter(move |piece| piece.block == block)
    }

    fn is_uneven(&self, block: Span) -> bool {
        self.uneven_lasts(block.first()).contains(&block.last())
    }

    fn set_uneven(&mut self, block: Span, uneven: bool) {
        let Some(key) = V::UNEVEN.map(|table| table.key(block.first().to_bits())) else { return };
        let mut lasts = self.uneven_lasts(block.first());
        lasts.retain(|&last| last != block.last());
        lasts.extend(uneven.then_some(block.last()));
        if lasts.is_empty() {
            self.0.remove(key);
        } else {
            self.0.put(key, |out| lasts.iter().for_each(|last| last.encode(out)));
        }
    }
}

/// The targets that the fragments of `block` can have.
fn targets_of(block: Span) -> RangeInclusive<u64> {
    let lowest = HASHER.hash_one([block.first().to_bits(), block.last().to_bits()]) << VALUE_BITS;
    lowest..=lowest | ((1 << VALUE_BITS) - 1)
}

/// What a stored piece adds to [`RangeValue::FRAGMENTS`], if it is a fragment.
pub(crate) fn fragment_reference<V: RangeValue>(mut bytes: &[u8]) -> Option<Reference> {
    let (mut value, _last) = (V::decode(&mut bytes)?, Digits::decode(&mut bytes)?);
    let [is_fragment, _has_master] = decode_bits(&mut bytes)?;
    let block: Span = decode_if(&mut bytes, is_fragment)??;
    let mut compared = Vec::with_capacity(64);
    value.set_may_split(true);
    value.encode(&mut compared);
    block.encode(&mut compared);
    let target = targets_of(block).start() | HASHER.hash_one(compared) >> (u64::BITS - VALUE_BITS);
    Some(Reference::Listed(V::FRAGMENTS?, target))
}

/// The id of a stored piece's last number. `read` must consume exactly the bytes of its value.
#[inline]
pub(crate) fn last_id<'a, V>(mut bytes: &'a [u8], read: impl FnOnce(&mut &'a [u8]) -> Option<V>) -> u64 {
    let last = read(&mut bytes).and_then(|_| Digits::decode(&mut bytes));
    last.expect("a stored piece was encoded here and has passed its checksum").to_bits()
}

/// Decodes only the value of the piece that contains `number`.
#[inline]
pub(crate) fn value_around<'t, V>(
    txn: &'t Txn<'_>,
    pieces: TableId,
    number: Digits,
    read: impl FnOnce(&mut &'t [u8]) -> Option<V>,
) -> Option<V> {
    read(&mut txn.covering(pieces, number.to_bits())?.value)
}

/// The pieces of a snapshot that overlap `span`, in order.
pub(crate) fn scan<V: RangeValue>(store: &Store, span: Span) -> impl Iterator<Item = Piece<V>> {
    let start = store.floor(V::PIECES, span.first().to_bits()).map_or(0, |entry| entry.key);
    let pieces = store.scan(&[V::PIECES], start..=span.last().to_bits()).map(|(_, entry)| piece(entry));
    pieces.filter(move |piece| piece.span.overlaps(span))
}

/// The value comes first, so that it can be read alone.
fn encode<V: Codec>(piece: &Piece<V>, out: &mut Vec<u8>) {
    let block = Some(piece.block).filter(|&block| block != piece.span);
    piece.value.encode(out);
    piece.span.last().encode(out);
    encode_bits(out, [block.is_some(), piece.master.is_some()]);
    encode_if_some(out, &block);
    encode_if_some(out, &piece.master);
}

pub(crate) fn piece<V: Codec>(entry: Entry<'_>) -> Piece<V> {
    decode(entry.key, &mut { entry.value }).expect("a stored piece was encoded here and has passed its checksum")
}

fn decode<V: Codec>(first: u64, input: &mut &[u8]) -> Option<Piece<V>> {
    let value = V::decode(input)?;
    let span = Span::new(Digits::from_bits(first)?, Digits::decode(input)?)?;
    let [is_fragment, has_master] = decode_bits(input)?;
    let block = decode_if(input, is_fragment)?.unwrap_or(span);
    Some(Piece { span, block, master: decode_if(input, has_master)?, value })
}

/// Whether the bytes are a piece that lies within its block, and whose every span `is_of_kind`.
pub(crate) fn is_sound_piece<V: Codec>(first: u64, bytes: &[u8], is_of_kind: fn(Span) -> bool) -> bool {
    decode_exact(bytes, |input| decode::<V>(first, input)).is_some_and(|Piece { span, block, master, .. }| {
        block.encloses(span) && [span, block].into_iter().chain(master).all(is_of_kind)
    })
}

/// Whether the bytes are the last numbers of blocks that start at `first`.
pub(crate) fn is_sound_uneven(first: u64, mut bytes: &[u8]) -> bool {
    let mut block = || Span::new(Digits::from_bits(first)?, Digits::decode(&mut bytes)?).map(|_| bytes.is_empty());
    std::iter::from_fn(&mut block).any(|is_last| is_last)
}

/// The pieces of a snapshot that overlap the one before them.
pub(crate) fn overlaps<V: RangeValue>(store: &Store) -> impl Iterator<Item = Span> {
    let mut previous = None;
    let spans = scan::<V>(store, Span::ALL).map(|piece| piece.span);
    spans.filter(move |&span| previous.replace(span).is_some_and(|previous| previous.overlaps(span)))
}
