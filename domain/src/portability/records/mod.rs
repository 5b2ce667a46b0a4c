//! What the registry holds, and the changes and filters that requests express.

mod entity;
mod equipment;
mod fields;
mod number_list;
mod packed;
mod point_code;
mod subscription;

pub use entity::{DigitAction, EntityChanges, EntityKey, EntityKind, GroupCode, Route, RoutingIndicator, Usage};
pub use equipment::{ImeiChanges, ImeiRecord, ListChanges, Lists};
pub use fields::{FieldChanges, Fields, SubscriberType};
pub use number_list::NumberList;
pub(super) use number_list::insert_sorted;
pub use packed::PackedFields;
pub use point_code::{PointCode, PointCodeKind, PointCodeParts};
pub use subscription::{BlockFields, DnRecord, ImsiRecord};
