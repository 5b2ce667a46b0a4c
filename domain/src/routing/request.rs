//! Everything that can be asked of the registry.

use dialbook_engine::{KeySet, Procedure, Txn};

use super::routes::{self, Found};
use super::{
    Changes, Destination, DestinationKind, DestinationName, Host, RoutingError, Settings, Subjects, catalogue,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// Creates the routes that don't exist yet.
    UpdateRoutes(Subjects, Changes),
    DeleteRoutes(Subjects),
    ReadRoutes(Subjects),

    PutDestination(Box<Destination>),
    DeleteDestination(DestinationName, DestinationKind),
    PutHost(Host),
    DeleteHost(Host),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The number of records changed, which is at least 1.
    Changed(usize),
    Found(Found),
}

impl Request {
    pub fn is_read(&self) -> bool {
        matches!(self, Self::ReadRoutes(_))
    }

    pub fn may_grow(&self) -> bool {
        matches!(self, Self::UpdateRoutes(..) | Self::PutDestination(_) | Self::PutHost(_))
    }
}

impl Procedure for Request {
    type Context = Settings;
    type Output = Outcome;
    type Error = RoutingError;

    #[inline]
    fn declare_keys(&self, _: &Settings, key_set: &mut KeySet) {
        match self {
            Self::ReadRoutes(subjects) => subjects.iter().for_each(|subject| key_set.read(routes::key(subject))),
            Self::UpdateRoutes(subjects, _) | Self::DeleteRoutes(subjects) => {
                subjects.iter().for_each(|subject| key_set.write(routes::key(subject)));
            }
            _ => key_set.everything(),
        }
    }

    #[inline]
    fn run(&self, settings: &Settings, txn: &mut Txn<'_>) -> Result<Outcome, RoutingError> {
        let count = |txn: &Txn<'_>| usize::from(txn.has_changed());
        let affected = match self {
            Self::ReadRoutes(subjects) => return routes::read(txn, subjects).map(Outcome::Found),
            Self::UpdateRoutes(subjects, changes) => routes::update(txn, settings, subjects, changes),
            Self::DeleteRoutes(subjects) => routes::delete(txn, subjects),
            Self::PutDestination(destination) => catalogue::put_destination(txn, destination).map(|()| count(txn)),
            Self::DeleteDestination(name, kind) => catalogue::delete_destination(txn, name, *kind).map(|()| count(txn)),
            Self::PutHost(host) => catalogue::put_host(txn, host).map(|()| count(txn)),
            Self::DeleteHost(host) => catalogue::delete_host(txn, host).map(|()| count(txn)),
        }?;
        if affected == 0 { Err(RoutingError::NothingToChange) } else { Ok(Outcome::Changed(affected)) }
    }
}
