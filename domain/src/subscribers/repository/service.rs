//! Service indications: the names by which policy servers ask for a profile or a document.

use crate::subscribers::{DocumentSpec, Name, ProfileHolder, Schema};

/// What a service indication names.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub indication: &'static str,
    pub holder: ProfileHolder,
    /// `None` for the profile itself.
    pub document: Option<&'static DocumentSpec>,
}

impl PartialEq for Service {
    fn eq(&self, other: &Self) -> bool {
        self.indication == other.indication
    }
}

impl Service {
    pub(super) fn stored(self) -> Option<&'static Name> {
        self.document.map(|document| &document.stored)
    }
}

impl Schema {
    pub fn services(&'static self) -> impl Iterator<Item = Service> {
        ProfileHolder::ALL.into_iter().flat_map(|holder| {
            let profile = self.profile(holder);
            let documents = profile.documents.iter().map(|document| (&document.service_indication, Some(document)));
            let all = std::iter::once((&profile.service_indication, None)).chain(documents);
            all.filter_map(move |(name, document)| Some(Service { indication: name.as_deref()?, holder, document }))
        })
    }
}
