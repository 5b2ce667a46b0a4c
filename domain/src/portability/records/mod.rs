//! What the registry holds, and the changes and filters that requests express.

mod entity;
mod equipment;
mod fields;
mod point_code;
mod subscription;

use arrayvec::ArrayVec;

pub use entity::{DigitAction, EntityChanges, EntityKey, EntityKind, GroupCode, Route, RoutingIndicator, Usage};
pub use equipment::{ImeiChanges, ImeiRecord, ListChanges, Lists};
pub use fields::{FieldChanges, Fields, SubscriberType};
pub use point_code::{PointCode, PointCodeKind, PointCodeParts};
pub use subscription::{BlockFields, DnRecord, ImsiRecord};

/// Up to eight distinct numbers: the DNs of an IMSI, the IMSIs of an IMEI, or those that one request names.
pub type Few<N> = ArrayVec<N, 8>;

/// Adds to an ordered list, unless it is there already. False if there is no room.
pub(super) fn insert_sorted<N: Ord>(list: &mut Few<N>, number: N) -> bool {
    list.binary_search(&number).map_or_else(|at| list.try_insert(at, number).is_ok(), |_| true)
}
