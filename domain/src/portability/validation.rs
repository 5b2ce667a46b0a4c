//! Applying a request's changes to a record, and checking that the result is valid.

use super::records::insert_sorted;
use super::{
    EntityChanges, EntityKind, Fields, ImeiChanges, ImeiRecord, ListChanges, Lists, PointCode, PointCodeKind,
    PortabilityError, Route, RoutingIndicator,
};

impl EntityChanges {
    /// Returns the changed route, or an error if it is invalid for this kind of entity.
    pub(crate) fn applied_to(
        &self,
        old: Option<&Route>,
        entity: EntityKind,
    ) -> Result<Option<Route>, PortabilityError> {
        let Some(kind) = self.pctype.unwrap_or(old.map(|old| old.pc.kind())) else {
            return match entity {
                EntityKind::Sp => Err(PortabilityError::Inconsistent("An SP needs a point code")),
                _ if *self == (Self { pctype: self.pctype, ..Self::default() }) => Ok(None),
                _ => Err(PortabilityError::Inconsistent("pctype none takes no other parameter")),
            };
        };
        let of_same_kind = old.filter(|old| old.pc.kind() == kind);
        let pc = match &self.pc {
            Some(parts) => PointCode::new(kind, parts.clone()).ok_or(PortabilityError::PointCodeDoesNotFit)?,
            None => of_same_kind.ok_or(PortabilityError::Inconsistent("A new pctype needs a pc"))?.pc.clone(),
        };
        let route = Route {
            pc,
            gc: self.gc.or(of_same_kind.and_then(|old| old.gc)),
            ri: self.ri.or(old.map(|old| old.ri)).unwrap_or_default(),
            ssn: self.ssn.unwrap_or(old.and_then(|old| old.ssn)),
            ccgt: self.ccgt.unwrap_or(old.is_some_and(|old| old.ccgt)),
            ntt: self.ntt.unwrap_or(old.and_then(|old| old.ntt)),
            nnai: self.nnai.unwrap_or(old.and_then(|old| old.nnai)),
            nnp: self.nnp.unwrap_or(old.and_then(|old| old.nnp)),
            da: self.da.unwrap_or(old.and_then(|old| old.da)),
            srfimsi: self.srfimsi.or(old.and_then(|old| old.srfimsi)),
        };
        route
            .violated_constraint(entity)
            .map_or(Ok(Some(route)), |constraint| Err(PortabilityError::Inconsistent(constraint)))
    }
}

impl Route {
    fn violated_constraint(&self, entity: EntityKind) -> Option<&'static str> {
        let translates = self.ntt.or(self.nnai).or(self.nnp).is_some() || self.da.is_some();
        let constraints = [
            (self.gc.is_some() && self.pc.kind() != PointCodeKind::National, "gc needs pctype natl"),
            (self.ccgt && self.ri == RoutingIndicator::GlobalTitle, "ccgt yes needs ri SSN"),
            (self.ccgt && translates, "ccgt yes excludes ntt, nnai, nnp and da"),
            (self.srfimsi.is_some() && entity != EntityKind::Rn, "srfimsi is only for an RN"),
        ];
        constraints.into_iter().find_map(|(is_broken, constraint)| is_broken.then_some(constraint))
    }
}

impl ListChanges {
    pub(crate) fn applied_to(self, old: Lists) -> Result<Lists, PortabilityError> {
        Some(self.written_over(old)).filter(|new| *new != Lists::default()).ok_or(PortabilityError::OnNoList)
    }
}

impl ImeiChanges {
    pub(crate) fn applied_to(&self, mut old: ImeiRecord) -> Result<ImeiRecord, PortabilityError> {
        let lists = self.lists.applied_to(old.lists)?;
        if !self.imsis.iter().all(|&imsi| insert_sorted(&mut old.imsis, imsi)) {
            return Err(PortabilityError::TooManyImsis);
        }
        Ok(ImeiRecord { lists, svn: self.svn.unwrap_or(old.svn), imsis: old.imsis })
    }
}

impl Fields {
    #[inline]
    pub(crate) fn check_associations(&self) -> Result<(), PortabilityError> {
        match [self.sp, self.rn, self.vms, self.grn].iter().flatten().count() {
            _ if self.sp.is_some() && self.rn.is_some() => {
                Err(PortabilityError::Inconsistent("sp and rn exclude each other"))
            }
            3.. => Err(PortabilityError::TooManyEntities),
            2 if self.nsdn.is_some() => Err(PortabilityError::SubstituteWithTwoEntities),
            _ => Ok(()),
        }
    }
}
