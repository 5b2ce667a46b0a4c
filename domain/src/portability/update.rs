//! Every change that can be asked of the registry.

use dialbook_engine::{KeySet, Procedure, TableId, Txn};

use super::operations::{blocks, dns, entities, equipment, imsis};
use super::tables::{ASD_USES, DN_BLOCKS, DNS, IMEI_BLOCKS, IMEIS, IMSIS, dn_key, imei_key, imsi_key};
use super::{
    BlockFields, Capacity, EntityChanges, EntityKey, FieldChanges, Fields, ImeiChanges, ListChanges, NumberList,
    PortabilityError, Settings,
};
use crate::{Asd, Dn, EntityId, Imei, Imsi, Number, Span};

/// Both ends of a span must have the same length.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Update {
    EnterEntity(EntityKey, EntityChanges),
    UpdateEntity(EntityKey, EntityChanges),
    DeleteEntity(EntityKey),

    EnterDns {
        dns: NumberList<Dn>,
        fields: Fields,
        force: bool,
    },
    UpdateDns(NumberList<Dn>, FieldChanges),
    DeleteDn(Dn),

    EnterImsi {
        imsi: Imsi,
        dns: NumberList<Dn>,
        sp: Option<EntityId>,
        force: bool,
    },
    ChangeSp(Imsi, EntityId),
    MoveDnsTo(Imsi, NumberList<Dn>),
    DeleteImsi(Imsi),

    EnterBlock(Span, BlockFields),
    UpdateBlock {
        span: Span,
        changes: FieldChanges,
        split: Option<bool>,
    },
    DeleteBlock(Span),

    EnterImei {
        imei: Imei,
        given: ImeiChanges,
        force: bool,
    },
    UpdateImei(Imei, ImeiChanges),
    DeleteImei(Imei),
    /// `None` removes all of the IMEI's IMSIs.
    UnlistImsis(Imei, Option<NumberList<Imsi>>),
    UnlistImsisEverywhere(NumberList<Imsi>),

    EnterImeiBlock(Span, ListChanges),
    UpdateImeiBlock(Span, ListChanges),
    DeleteImeiBlock(Span),
}

impl Procedure for Update {
    type Context = Settings;
    type Output = ();
    type Error = PortabilityError;

    #[inline]
    fn declare_keys(&self, _: &Settings, key_set: &mut KeySet) {
        let (dns, substitute, imsi) = match self {
            Self::EnterDns { dns, fields, .. } => (&dns[..], fields.nsdn, None),
            Self::UpdateDns(dns, changes) => (&dns[..], changes.nsdn.flatten(), None),
            Self::DeleteDn(dn) => (std::slice::from_ref(dn), None, None),
            Self::EnterImsi { imsi, dns, .. } | Self::MoveDnsTo(imsi, dns) => (&dns[..], None, Some(*imsi)),
            Self::ChangeSp(imsi, _) | Self::DeleteImsi(imsi) => (&[][..], None, Some(*imsi)),
            Self::EnterImei { imei, .. }
            | Self::UpdateImei(imei, _)
            | Self::DeleteImei(imei)
            | Self::UnlistImsis(imei, _) => {
                key_set.write(imei_key(*imei));
                (&[][..], None, None)
            }
            _ => return key_set.everything(),
        };
        dns.iter().chain(&substitute).for_each(|&dn| key_set.write(dn_key(dn)));
        imsi.into_iter().for_each(|imsi| key_set.write(imsi_key(imsi)));
    }

    #[inline]
    fn run(&self, settings: &Settings, txn: &mut Txn<'_>) -> Result<(), PortabilityError> {
        self.apply_within_limits(settings, txn)?;
        if txn.has_changed() { Ok(()) } else { Err(PortabilityError::NothingToChange) }
    }
}

impl Update {
    fn apply(&self, settings: &Settings, txn: &mut Txn<'_>) -> Result<(), PortabilityError> {
        match self {
            Self::EnterEntity(entity, given) => entities::enter(txn, settings, *entity, given),
            Self::UpdateEntity(entity, changes) => entities::update(txn, *entity, changes),
            Self::DeleteEntity(entity) => entities::delete(txn, *entity),
            Self::EnterDns { dns, fields, force } => dns::enter(txn, settings, dns, fields, *force),
            Self::UpdateDns(dns, changes) => dns::update(txn, settings, dns, changes),
            Self::DeleteDn(dn) => dns::delete(txn, *dn),
            Self::EnterImsi { imsi, dns, sp, force } => imsis::enter(txn, settings, *imsi, dns, *sp, *force),
            Self::ChangeSp(imsi, sp) => imsis::change_sp(txn, *imsi, *sp),
            Self::MoveDnsTo(imsi, dns) => imsis::move_dns(txn, *imsi, dns),
            Self::DeleteImsi(imsi) => imsis::delete(txn, *imsi),
            Self::EnterBlock(span, block) => blocks::enter(txn, settings, *span, block),
            Self::UpdateBlock { span, changes, split } => blocks::update(txn, settings, *span, changes, *split),
            Self::DeleteBlock(span) => blocks::delete(txn, settings, *span),
            Self::EnterImei { imei, given, force } => equipment::enter(txn, *imei, given, *force),
            Self::UpdateImei(imei, changes) => equipment::update(txn, *imei, changes),
            Self::DeleteImei(imei) => equipment::delete(txn, *imei),
            Self::UnlistImsis(imei, imsis) => equipment::unlist(txn, *imei, imsis.as_deref()),
            Self::UnlistImsisEverywhere(imsis) => {
                imsis.iter().try_for_each(|&imsi| equipment::unlist_everywhere(txn, imsi))
            }
            Self::EnterImeiBlock(span, lists) => equipment::enter_block(txn, *span, *lists),
            Self::UpdateImeiBlock(span, changes) => equipment::update_block(txn, *span, *changes),
            Self::DeleteImeiBlock(span) => equipment::delete_block(txn, *span),
        }
    }

    /// Only growth is refused, so a store that is over a lowered limit can still be changed and shrunk.
    #[inline]
    fn apply_within_limits(&self, settings: &Settings, txn: &mut Txn<'_>) -> Result<(), PortabilityError> {
        let mut asd_limit = None;
        if let Some(limit) = settings.max_asds
            && self.asd().is_some_and(|asd| !txn.is_referred_to(ASD_USES, asd.to_bits()))
        {
            asd_limit = Some(limit);
        }
        self.apply(settings, txn)?;
        for &(capacity, table) in self.may_fill() {
            if let Some(limit) = settings.limit(capacity)
                && txn.growth(table) > 0
                && txn.has_at_least(&[table], limit.saturating_add(1))
            {
                return Err(PortabilityError::Full(capacity));
            }
        }
        match asd_limit {
            Some(limit) if txn.has_more_targets(ASD_USES, limit) => Err(PortabilityError::Full(Capacity::Asds)),
            _ => Ok(()),
        }
    }

    /// The tables that this can add records to. Entities are checked where they are created.
    #[inline]
    fn may_fill(&self) -> &'static [(Capacity, TableId)] {
        match self {
            Self::EnterDns { .. } => &[(Capacity::Dns, DNS)],
            Self::EnterImsi { .. } => &[(Capacity::Imsis, IMSIS), (Capacity::Dns, DNS)],
            Self::EnterBlock(..) => &[(Capacity::DnBlocks, DN_BLOCKS)],
            Self::EnterImei { .. } => &[(Capacity::Imeis, IMEIS)],
            Self::EnterImeiBlock(..) => &[(Capacity::ImeiBlocks, IMEI_BLOCKS)],
            _ => &[],
        }
    }

    fn asd(&self) -> Option<Asd> {
        match self {
            Self::EnterDns { fields, .. } | Self::EnterBlock(_, BlockFields { fields, .. }) => fields.asd,
            Self::UpdateDns(_, changes) | Self::UpdateBlock { changes, .. } => changes.asd.flatten(),
            _ => None,
        }
    }
}
