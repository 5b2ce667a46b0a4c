//! Short lists of numbers.

use arrayvec::ArrayVec;

/// Up to eight distinct numbers: the DNs of an IMSI, the IMSIs of an IMEI, or those that one request names.
pub type NumberList<N> = ArrayVec<N, 8>;

/// Adds a number to a sorted list, unless it is there already. Returns false if the list is full.
pub fn insert_sorted<N: Ord>(list: &mut NumberList<N>, number: N) -> bool {
    list.binary_search(&number).map_or_else(|at| list.try_insert(at, number).is_ok(), |_| true)
}
